"""A mediation's total effect, in its direct and indirect parts."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import SpecError
from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.contrast import locate
from kgraph.results.layout import (
    OUTSIDE,
    Axis,
    coordinates,
    dims_with_role,
    equation,
    long_name,
    row_axis,
    safe_name,
    spread,
)
from kgraph.results.sampled import WeightedSum
from kgraph.results.views import sampled

EFFECTS = ("total", "direct", "indirect", "share")
_AXES = {"estimate": -1, "std_error": -1, "ci": -2, "band": -2, "draws": -1, "freedom": -1}  # of the effects


def decompose(result: xr.Dataset, reference: Any) -> xr.Dataset:
    """With θ(d, d′) the mean under d with the mediators as under d′, and r the reference:

    total = θ(d, d) − θ(r, r),   direct = θ(d, r) − θ(r, r),   indirect = θ(d, d) − θ(d, r).
    """
    dims = [*dims_with_role(result, "treatment"), *dims_with_role(result, "mediators_at")]
    if len(dims) != 2 or result.attrs["readout"] != "mean" or "reference" in result.attrs:
        raise SpecError(
            "decompose needs the means of kg.Mediation, not their distribution, and before any contrast or "
            "any selection along the treatment."
        )
    dose, mediated = dims
    if not np.array_equal(result[dose], result[mediated]):
        raise SpecError(
            f"decompose needs the same points along '{dose}' and '{mediated}'. Call decompose first, and "
            "select afterwards."
        )
    where = locate(result, reference)
    if list(where) != [dose]:
        raise SpecError(
            "The reference of a decomposition is one value of the treatment. Give it alone, as in "
            "reference=0."
        )
    rest = [dim for dim in result["estimate"].dims if dim not in dims]
    result, r, level = result.transpose(..., *rest, *dims), where[dose], result.attrs["level"]
    # For each value and each of the three effects, the two means that it compares.
    d, points = np.arange(result.sizes[dose])[:, None], sampled(result)
    at_reference = np.full_like(d, r)
    first = points[..., np.hstack([d, d, d]), np.hstack([d, at_reference, d])]
    second = points[..., np.hstack([at_reference, at_reference, d]), at_reference]
    effects = WeightedSum.difference(first, second, same=d == r)
    parts, score_p = intervals.of_sum(effects, level, row_axis(result)), intervals.score_p(effects)
    share = _share(parts, level)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in (parts, share)], at)
        for name, at in _AXES.items()
    }
    joined = intervals.Inference(**arrays)
    if score_p is not None:
        score_p = np.concatenate([score_p, np.full_like(share.estimate, np.nan)], axis=-1)

    (effect,) = coordinates([Axis("effect", "effect", EFFECTS, True)]).values()
    dim, against = safe_name("effect", [dose, *rest]), equation(result, dose, result[dose].values[r])
    out = joined.dataset(
        (*rest, dose, dim), f"{long_name(result, 'estimate')}, effects against {against}", score_p
    )
    counts = spread(result["effective_n"].variable, result["estimate"])
    least = np.minimum(np.minimum(counts[..., d, d], counts[..., d, r]), counts[..., at_reference, r])
    out["effective_n"] = (*rest, dose, dim), least.repeat(len(EFFECTS), axis=-1)
    kept = {name: coord.variable for name, coord in result["estimate"].coords.items() if name != mediated}
    out = out.assign_coords(kept | {dim: (dim, effect.values, effect.attrs)})
    if OUTSIDE in result:
        out[OUTSIDE] = result[OUTSIDE].variable
    labels = {long_name(result, dose): result[dose].values[r]}
    changed = {
        "reference": labels,
        "scale": "difference",
        "readout": "decomposition",
        "intervals": "percentile",
    }
    return out.assign_attrs(encode(provenance(result) | changed))


def _share(effects: intervals.Inference, level: float) -> intervals.Inference:
    """The indirect effect over the total. Its draws have no variance, so the delta method gives one."""
    total, indirect = np.s_[..., :1], np.s_[..., 2:]
    with np.errstate(divide="ignore", invalid="ignore"):  # the reference has no share
        share = effects.estimate[indirect] / effects.estimate[total]
        drawn = effects.draws[indirect] / effects.draws[total]
        found = intervals.percentile(share, drawn, level, effects.freedom[indirect])
        linearised = (effects.draws[indirect] - share * effects.draws[total]) / effects.estimate[total]
        return replace(found, std_error=linearised.std(axis=0, ddof=1))
