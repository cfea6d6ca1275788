"""A mediation's total effect, in its direct and indirect parts."""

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
from kgraph.results.views import estimate_and_draws

EFFECTS = ("total", "direct", "indirect", "share")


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
        raise SpecError(f"decompose needs the same points along '{dose}' and '{mediated}'. Select after it.")
    where = locate(result, reference)
    if list(where) != [dose]:
        raise SpecError("The reference of a decomposition is one value of the treatment.")
    rest = [dim for dim in result["estimate"].dims if dim not in dims]
    result, r, level = result.transpose(..., *rest, *dims), where[dose], result.attrs["level"]
    point, draws = estimate_and_draws(result)

    theta, d = np.concatenate([point[None], draws]), np.arange(result.sizes[dose])
    total, direct = theta[..., d, d] - theta[..., [r], r], theta[..., r] - theta[..., [r], r]
    effects = np.stack([total, direct, total - direct], axis=-1)
    deviations = effects[1:] - effects[0]
    parts = intervals.normal(effects[0], deviations.std(axis=0, ddof=1), deviations, level, row_axis(result))
    with np.errstate(divide="ignore", invalid="ignore"):  # the reference has no share
        shares = effects[..., 2:] / effects[..., :1]
        share = intervals.percentile(shares[0], shares[1:], level)
        # A ratio's draws have no variance, so its standard error is the delta method's.
        linearised = (deviations[..., 2:] - shares[0] * deviations[..., :1]) / effects[0, ..., :1]
    share = share._replace(std_error=linearised.std(axis=0, ddof=1))
    pairs = zip(parts, share, (-1, -1, -2, -2, -1), strict=True)
    joined = intervals.Inference(*(np.concatenate([a, b], axis) for a, b, axis in pairs))

    (effect,) = coordinates([Axis("effect", "effect", EFFECTS, True)]).values()
    dim, against = safe_name("effect", [dose, *rest]), equation(result, dose, result[dose].values[r])
    out = joined.dataset((*rest, dose, dim), f"{long_name(result, 'estimate')}, effects against {against}")
    counts = spread(result["effective_n"].variable, result["estimate"])
    least = np.minimum(np.minimum(counts[..., d, d], counts[..., r]), counts[..., [r], r])
    out["effective_n"] = (*rest, dose, dim), least[..., None].repeat(len(EFFECTS), axis=-1)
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
