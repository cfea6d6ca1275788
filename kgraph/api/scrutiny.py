"""Diagnostics of an analysis, and bounds that relax its assumptions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kgraph._advice import argument
from kgraph._warnings import warn
from kgraph.api.analysis import plan
from kgraph.api.arguments import Seed, named_estimands, settings_of
from kgraph.api.copies import copies_of
from kgraph.api.progress import progress_bar
from kgraph.data import Column
from kgraph.data.sums import one_blas_thread
from kgraph.errors import SpecError, quoted
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.runner import SolvedChains
from kgraph.identification import identify
from kgraph.identification.bounds import identify_bounds
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import level_of
from kgraph.planning.lowering import Lowering, Query
from kgraph.planning.steps import Chain
from kgraph.results import provenance
from kgraph.results.contrast import contrast
from kgraph.results.layout import compared_along, label_text, outcome_title
from kgraph.results.pooling import distinct
from kgraph.scrutiny import confounding, trimming
from kgraph.scrutiny.confounding import Strengths
from kgraph.scrutiny.diagnostics import diagnostics
from kgraph.scrutiny.labels import as_table, binary_treatment
from kgraph.spec import ATE, ATT, CATE, Estimand, Model, Node, Plain, Settings, Shift
from kgraph.spec.design import StudyDesign, WhereLike
from kgraph.spec.timing import timing_of
from kgraph.spec.values import to_numbers


def diagnose(
    model: Model,
    estimand: Estimand,
    data: Any,
    *,
    target: Any = None,
    where: WhereLike = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    imputation: str | None = None,
    level: float = 0.95,
    rng: Seed = 0,
    settings: Settings | None = None,
) -> xr.DataTree:
    """Estimate, and examine the fits and weights behind the estimate. The arguments are `estimate`'s.

    Returns:
        A tree with the `estimate` itself, and these children. Plots show at most 25 rows and 6 panels.

        - `balance`: each covariate's standardised difference from the population, `before` and `after`
          weighting. A follow-up column is compared with its estimated mean under that treatment.
        - `overlap`: `rows`, `missing`, `missing_share`, and each score's `minimum`, `p05`, `p25`, `median`,
          `p75`, `p95` and `maximum`, unweighted. Scores are clipped to [0, 1], so distrust the extremes.
        - `fit`: each regression's `held_out_r2`, `rows`, `centres` and `ridge`.
        - `relevance`: how far swapping a column between rows moves the features, `kernel_share`, and the
          prediction, `fit_share`, relative to swapping all columns. Shares need not add up to 1.
        - `naive`: the "adjusted" and the "complete case" result, which ignores all covariates, along
          `analysis`. Their draws are not joint, so the gap between them has no interval.
        - `retention`, over visits: `at_risk`, `left`, `gaps`, `seen`, `retained`, `events`, `competing`.
    """
    _one(estimand, "diagnose")
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    options: dict[str, Any] = design.keywords | {"target": target, "level": level, "rng": rng}
    planned = plan(model, estimand, data, **options, settings=settings)
    (tree,) = planned._run(lambda run: diagnostics(run.query, run.solved, run.result), "diagnosing").values()
    return tree


def lee_bounds(
    model: Model,
    data: Any,
    *,
    adjust: Node | str | Iterable[Node | str] | None = None,
    where: WhereLike = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    imputation: str | None = None,
    level: float = 0.95,
    rng: Seed = 0,
    settings: Settings | None = None,
) -> xr.Dataset:
    """Lee's bounds on a binary treatment's effect among those whose outcome would be seen in either arm.

    The outcome may cause its own selection, but treatment must move selection in one direction only.

    Args:
        adjust: Force the baseline set; by default it is a minimal one, empty for a randomised treatment.
            The other arguments are `estimate`'s.

    Returns:
        `estimate`, `std_error` and the Imbens-Manski interval `ci` along `bound`, for the treatment's
        second level less its first; and `trimmed_share` and `trimmed_arm`.
    """
    baseline = identify_bounds(model, adjust)
    if model.holes and settings_of(settings).missing in ("impute", "drop"):
        raise SpecError(
            f"lee_bounds cannot use the selection node {quoted(node.name for node in model.holes)}, which "
            "says why a baseline column or the treatment is missing. Leave it out of the model, and those "
            "values are taken as missing at random."
        )
    reduced, mean = trimming.adjustment_model(model, baseline), ATE(adjust=baseline, followup=[])
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    planned = plan(reduced, mean, data, **design.keywords, level=level, rng=rng, settings=settings)
    return _lee_bounds(model, copies_of(planned._blueprint), planned._level)


def lee_bounds_beside(query: Query, solved: SolvedChains, level: float) -> xr.Dataset | None:
    """What `lee_bounds` returns, from the searches that an estimate has made, if it read the same nodes."""
    model, nuisances = query.identification.model, solved[query.means[0]].nuisances
    baseline, own = identify_bounds(model, None), nuisances.blueprint
    is_pooled = own.imputes or own.tables["source"].request.design.imputation
    if is_pooled or set(baseline) != set(own.tables["source"].request.covariates):
        return None
    found = identify(trimming.adjustment_model(model, baseline), ATE(adjust=baseline, followup=[]))
    queries = {"ate": Lowering(found, own.tables, own.settings).query()}
    return _lee_bounds(model, [nuisances], level, own.asking(queries))


def _lee_bounds(
    model: Model, copies: Iterable[Nuisances], level: float, means: Blueprint | None = None
) -> xr.Dataset:
    """From the blueprint of the `means`, which by default is each copy's own."""
    results, raised = [], []
    for nuisances in copies:
        tails = trimming.tails(means or nuisances.blueprint)
        with one_blas_thread(), progress_bar(tails.settings.progress) as report:
            result, warnings = trimming.lee_bounds(model, tails, level, report, nuisances)
        results.append(result)
        raised += warnings
    for warning in distinct(raised) if len(results) > 1 else raised:
        warn(warning)
    return trimming.pooled(results) if len(results) > 1 else results[0]


def robustness(
    model: Model,
    estimand: Plain,
    data: Any,
    *,
    reference: Any = None,
    cf_y: float | Iterable[float] = 0.03,
    cf_d: float | Iterable[float] = 0.03,
    rho: float = 1.0,
    target: Any = None,
    where: WhereLike = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    imputation: str | None = None,
    level: float = 0.95,
    rng: Seed = 0,
    settings: Settings | None = None,
) -> xr.Dataset:
    """How strong an unmeasured confounder must be to explain away the effect of a binary treatment.

    Args:
        estimand: `ATE`, `ATT`, `Shift`, or `CATE` by a discrete column.
        reference: The arm that is subtracted; by default the treatment's first level.
        cf_y: The share of the seen outcomes' residual variance that the confounder explains.
        cf_d: The share of the weights' mean square that is owed to it. Lists are read side by side.
        rho: The correlation of the errors that it causes in the regression and in the weights.
            The other arguments are `estimate`'s.

    Returns:
        The effect, its `robustness_value` and `robustness_value_ci`, `sigma2` and `nu2`, and along
        `scenario` the `bias_bound`, `lower`, `upper`, `ci_lower` and `ci_upper`. The bias is at most
        `|rho| · √(cf_y · cf_d / (1 − cf_d)) · √(sigma2 · nu2)`, where `sigma2` and `nu2` are the mean
        squares of the held-out residuals and of the effect's weights.
    """
    _one(estimand, "robustness")
    if not isinstance(estimand, ATE | ATT | CATE | Shift):
        raise SpecError(
            f"robustness is about two arms' means, not a {type(estimand).__name__}. Give ATE, ATT, CATE or "
            "Shift."
        )
    if isinstance(model, Model) and timing_of(model):
        raise SpecError(
            "robustness does not serve a time to an event. Choose a time before which nobody is censored, "
            "and declare as the outcome whether the event had happened by then. Or read the E-value in the "
            "report."
        )
    if getattr(model, "is_sequential", False):
        raise SpecError(
            "robustness is for one treatment and one outcome, and this model has several visits. Declare the "
            "last visit with Model.from_roles, and list the earlier outcomes as 'followup'."
        )
    strengths = _strengths(cf_y, cf_d, rho)
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    options: dict[str, Any] = design.keywords | {"target": target, "level": level, "rng": rng}
    planned = plan(model, estimand, data, **options, settings=settings)
    _robust(next(iter(planned._blueprint.queries.values())), planned._blueprint, reference)  # before any work
    (found,) = planned._run(
        lambda run: robustness_of(run.query, run.solved, run.result, reference, strengths), "bounding"
    ).values()
    return found


def robustness_of(
    query: Query, solved: SolvedChains, means: xr.Dataset, reference: Any, strengths: Strengths | None = None
) -> xr.Dataset:
    """What `robustness` returns, for means that are estimated already."""
    chain = solved[query.means[0]]
    blueprint, level = chain.fits.blueprint, means.attrs["level"]
    treatment, arms, at = _robust(query, blueprint, reference)
    crossing = blueprint.settings.model_copy(update={"method": "dml", "regression": "learned"})
    (crossed,) = Lowering(query.identification, blueprint.tables, crossing).query().chains
    pooled = None
    if "n_imputations" in means.attrs:
        (dim,) = compared_along(means)
        pooled = contrast(means, arms[at]).isel({dim: 1 - at})
    strengths = strengths or _strengths(0.03, 0.03, 1.0)
    result = confounding.robustness(crossed, chain, at, strengths, level, pooled)
    compared = " less ".join(label_text(treatment.shown(arm)) for arm in (arms[1 - at], arms[at]))
    subject = outcome_title(means)
    result["estimate"].attrs["long_name"] = f"Effect on {subject}, {treatment.title} = {compared}"
    own = {"treatment": treatment.name, "reference": {treatment.name: arms[at]}}
    return as_table(result, "robustness", provenance(means) | own)


def _robust(query: Query, blueprint: Blueprint, reference: Any) -> tuple[Column, tuple[Any, ...], int]:
    """The treatment, its arms, and the reference's place among them, if the query has robustness values."""
    if query.identification.regime == "front-door":
        raise SpecError(
            "robustness is for estimates by adjustment, and this one is by the front door, which allows for "
            "hidden confounding of the treatment already. Leave robustness out."
        )
    treatment = binary_treatment(blueprint.tables["source"], "robustness")
    arms = _both_arms(query.means[0])
    reference = treatment.levels[0] if reference is None else level_of(reference, treatment, "reference")
    return treatment, arms, arms.index(reference)


def _one(estimand: Estimand, function: str) -> None:
    if isinstance(estimand, Mapping):
        raise SpecError(f"{function} takes one estimand, not a dict of them. Call it for each.")
    named_estimands(estimand)


def _both_arms(chain: Chain) -> tuple[Any, ...]:
    """The treatment's labels on the grid, once the chain is known to have weights for both."""
    arms, *others = chain.grid.axes
    if len(arms.labels) < 2:
        raise SpecError(f"robustness compares both arms of '{arms.column.name}'. Leave 'at' out.")
    for axis in others:
        if not axis.discrete:
            raise SpecError(
                f"robustness needs subgroups, but '{axis.column.name}' is continuous. Cut it into groups."
            )
    if chain.method == "plugin":
        raise SpecError(
            f"robustness needs the weights of {argument('method', 'dml')}. Leave "
            f"{argument('method', 'plugin')} out."
        )
    return arms.labels


def _strengths(cf_y: object, cf_d: object, rho: object) -> Strengths:
    shares = {name: to_numbers(value, name) for name, value in (("cf_y", cf_y), ("cf_d", cf_d))}
    for name, values in shares.items():
        for value in values:
            if not 0 <= value < 1:
                raise SpecError(
                    f"'{name}' cannot be {value:g}. Give a share from 0 to below 1, such as 0.03."
                )
    if len(set(map(len, shares.values())) - {1}) > 1:
        raise SpecError(
            "'cf_y' and 'cf_d' are read side by side. Make them equally long, or give one number."
        )
    correlation, *more = to_numbers(rho, "rho")
    if more or abs(correlation) > 1:
        raise SpecError(f"'rho' cannot be {rho!r}. Give one correlation, from -1 to 1.")
    of_outcome, of_weights = map(np.array, np.broadcast_arrays(*shares.values()))
    return Strengths(of_outcome, of_weights, correlation)
