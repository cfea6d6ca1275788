"""Lee's bounds on the effect among those whose outcome would be seen in either arm.

If treatment moves selection one way only, the arm that sees fewer outcomes, a share p, sees the always-seen
alone. In the other arm they are some mass p of the seen, at best the highest and at worst the lowest:

    highest = min over q of q + E[S (Y − q)₊] / p,      lowest = max over q of q − E[S (q − Y)₊] / p

Every expectation is a mean under a treatment, so one chain estimates them all. At the optimum an error in q
has no first-order effect, and ties need no care.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kgraph.data import Array, Column, Table
from kgraph.errors import DataError, KGraphWarning
from kgraph.estimation.estimate.estimate import Estimate
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.support import weaknesses
from kgraph.estimation.reporting.cautions import warnings_of
from kgraph.estimation.reporting.provenance import declared, tuned_values
from kgraph.estimation.runner import Report, SolvedChain, run
from kgraph.identification.assumptions import given_words
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.lowering import Lowering, Query
from kgraph.planning.readouts import ExcessOf
from kgraph.planning.steps import Chain
from kgraph.results.intervals import critical_value, imbens_manski
from kgraph.results.layout import FREEDOM, label_text
from kgraph.results.pooling import rubins_rules
from kgraph.scrutiny.labels import as_table, binary_treatment
from kgraph.scrutiny.unadjusted import bare, unadjusted
from kgraph.spec import Baseline, Model
from kgraph.spec.nodes import undeclared

_THRESHOLDS = 64  # from each arm
_SEEN, _SUM, _EXCESS = 0, 1, 2  # where the readouts stand


def adjustment_model(model: Model, baseline: tuple[str, ...]) -> Model:
    """The plainest graph whose static formula adjusts for `baseline`, which is all the bounds compute."""
    assert model.selection is not None
    inputs = {"parents": (model.treatment.name, *baseline)}
    with undeclared():
        covariates = [
            Baseline(n.name, (), n.columns, n.kind, n.kernel) for n in map(model.__getitem__, baseline)
        ]
        treatment = model.treatment.model_copy(update={"parents": baseline, "randomised": False})
        return Model(
            [*covariates, treatment, *(n.model_copy(update=inputs) for n in (model.outcome, model.selection))]
        )


def tails(blueprint: Blueprint) -> Blueprint:
    """The blueprint of an average effect, reading out the outcome's tails over all rows instead."""
    ((name, query),), table = blueprint.queries.items(), blueprint.tables["source"]
    treatment = binary_treatment(table, "lee_bounds")
    (outcome,) = table.of(table.request.model.outcome.name)
    readout = ExcessOf(outcome, _thresholds(table, treatment, outcome))
    (chain,) = Lowering(query.identification, blueprint.tables, blueprint.settings).reading([readout])
    # The bounds are as valid where outcomes are never seen, so that is no weakness.
    chain = replace(chain, propensities=replace(chain.propensities, selection=None))
    queries = {name: replace(query, means=(chain,))}
    return Blueprint.of(queries, blueprint.tables, blueprint.settings, blueprint.seed)


def _thresholds(table: Table, treatment: Column, outcome: Column) -> tuple[float, ...]:
    """Standardised: every value of an arm that has few, or else those at evenly spaced normal scores."""
    seen, found = table.pool[table.pool.seen], [np.array([outcome.low, outcome.high])]
    for arm in range(2):
        values = outcome.numbers(seen.columns[outcome.name][seen.columns[treatment.name] == arm])
        if len(np.unique(values)) > _THRESHOLDS:
            values = np.quantile(values, ndtr(np.linspace(-2.8, 2.8, _THRESHOLDS)), method="inverted_cdf")
        found.append(values)
    return tuple(((np.unique(np.concatenate(found)) - outcome.mean) / (outcome.sd or 1.0)).tolist())


@dataclass(frozen=True)
class Trimming:
    """The bounds on the second arm's mean less the first's, in standard deviations of the outcome."""

    trimmed: int
    share: float
    bounds: Array  # (2,)
    gradients: Array  # (2, arms, readouts)

    @classmethod
    def of(cls, means: Array, q: Array) -> "Trimming":
        """`means` is (arms, readouts)."""
        trimmed = int(means[1, _SEEN] >= means[0, _SEEN])
        kept, sign = 1 - trimmed, 2 * trimmed - 1
        p, seen = means[kept, _SEEN], means[trimmed, _SEEN]

        # At each q, what is added to the kept arm's p·q, as weights on the trimmed arm's readouts.
        above = np.eye(len(q), means.shape[1], _EXCESS)
        below = -above  # −(q − Y)₊ = Y − q − (Y − q)₊
        below[:, _SEEN], below[:, _SUM] = -q, 1.0
        bounds, gradients = np.zeros(2), np.zeros((2, *means.shape))
        for side, (tail, best) in enumerate([(below, np.argmax), (above, np.argmin)][::sign]):
            at = best(q + tail @ means[trimmed] / p)
            gap = (tail[at] @ means[trimmed] - means[kept, _SUM]) / p
            bounds[side] = sign * (q[at] + gap)
            gradients[side, trimmed] = sign * tail[at] / p
            gradients[side, kept, [_SEEN, _SUM]] = -sign * np.array([gap, 1.0]) / p
        order = np.argsort(bounds, kind="stable")  # negative weights can make narrow bounds cross
        return cls(trimmed, float(1 - p / seen), bounds[order], gradients[order])

    def variances(self, estimate: Estimate) -> Array:
        """By the delta method. Each arm's expected bias keeps the ratio to noise that it has for S·Y."""
        sketch = estimate.influence["source"]
        by_arm = np.einsum("kat,bat->kba", sketch, self.gradients)
        noise, bias = (np.sum(factor[..., _SUM] ** 2, axis=0) for factor in (sketch, estimate.bias))
        ratio = np.divide(bias, noise, out=np.zeros(2), where=noise > 1e-20)
        sampling = np.sum(by_arm.sum(axis=2) ** 2, axis=0)
        return np.asarray(sampling + np.sum(by_arm**2, axis=0) @ ratio + bias @ (noise <= 1e-20))


def lee_bounds(
    model: Model, blueprint: Blueprint, level: float, report: Report, nuisances: Nuisances
) -> tuple[xr.Dataset, list[KGraphWarning]]:
    """Run a blueprint made by `tails`, with the `nuisances` of its tables. `model` is the user's own."""
    (query,) = blueprint.queries.values()
    readout, treatment = query.chains[0].readout, query.grid.axes[0].column
    assert isinstance(readout, ExcessOf)
    outcome, scale = (
        _fitted(query, readout, nuisances, report),
        readout.outcome.sd or 1.0,
    )
    estimate = outcome.estimate
    if not estimate.value[:, _SEEN].min() > 0:
        raise DataError(
            f"After adjustment, no outcome would be seen in an arm of '{treatment.name}', so there are no "
            "always-seen. The arms overlap too little: narrow the population, or adjust for less."
        )
    trimming = Trimming.of(estimate.value, np.array(readout.thresholds))
    guessed = max((np.max(weakness.share) for weakness in outcome.weaknesses), default=0.0)
    bounds, std_errors = scale * trimming.bounds, scale * np.sqrt(trimming.variances(estimate) + guessed**2)

    first, second = (label_text(treatment.shown(level)) for level in treatment.levels)
    label = (
        f"Effect on {readout.outcome.title} among the always-seen, {treatment.title} = {second} less {first}"
    )
    arm = treatment.levels[trimming.trimmed]
    result = xr.Dataset(
        {
            "estimate": ("bound", bounds, {"long_name": label}),
            "std_error": ("bound", std_errors),
            "ci": ("bound", imbens_manski(bounds, std_errors, level, estimate.freedom.min())),
            "trimmed_share": trimming.share,
            "trimmed_arm": arm if isinstance(arm, int | float) else str(arm),
        },
        {"bound": ["lower", "upper"]},
    )
    warnings = list(warnings_of(query, [outcome], blueprint))
    recorded = _provenance(model, query, blueprint, outcome)
    attrs = {
        "notes": [*recorded["notes"], *_doubts(estimate, treatment, level)],
        "warnings": [str(warning) for warning in warnings],
        "treatment": treatment.name,
        "reference": {treatment.name: treatment.levels[0]},
        "outcome": readout.outcome.name,
        "level": level,
        FREEDOM: estimate.freedom.min(),
    }
    return as_table(result, "lee_bounds", recorded | attrs), warnings


def pooled(results: Sequence[xr.Dataset]) -> xr.Dataset:
    """The bounds of several imputations, each by Rubin's rules."""
    first, freedom = results[0], np.array([each.attrs[FREEDOM] for each in results])
    estimates, errors = (np.array([each[name] for each in results]) for name in ("estimate", "std_error"))
    bounds, std_errors, freedom = rubins_rules(estimates, errors, freedom)
    return first.assign(
        estimate=first["estimate"].copy(data=bounds),
        std_error=("bound", std_errors),
        ci=("bound", imbens_manski(bounds, std_errors, first.attrs["level"], freedom.min())),
        trimmed_share=np.mean([each["trimmed_share"] for each in results]),
    ).assign_attrs({"n_imputations": len(results), FREEDOM: float(freedom.min())})


def _is_adjusted(chain: Chain) -> bool:
    return not all(item.axis for item in chain.regression.inputs)


def _fitted(query: Query, readout: ExcessOf, nuisances: Nuisances, report: Report) -> SolvedChain:
    (chain,) = query.chains
    if not _is_adjusted(chain):
        return unadjusted(bare(chain), nuisances.fits(None), nuisances)[1]
    outcome = run(nuisances, report, [chain], partial(_movement, np.array(readout.thresholds)))[chain]
    return replace(outcome, weaknesses=tuple(weaknesses(chain, nuisances)))


def _movement(q: Array, estimate: Estimate, step: Array) -> float:
    """Only the bounds need settle as the rank grows, and not every tail of the outcome."""
    if not estimate.value[:, _SEEN].min() > 0:
        return 0.0
    trimming = Trimming.of(estimate.value, q)
    moved = np.einsum("bat,at->b", trimming.gradients, step)
    return float(np.max(np.abs(moved) / np.sqrt(trimming.variances(estimate) + 1e-12)))


def _doubts(estimate: Estimate, treatment: Column, level: float) -> Iterator[str]:
    gap, error = np.diff(estimate.value[:, _SEEN])[0], np.diff(estimate.influence["source"][..., _SEEN])
    if 1e-9 < abs(gap) < critical_value(level, estimate.freedom.min()) * np.linalg.norm(error):
        yield (
            f"The arms of '{treatment.name}' see about as many outcomes, so which one to trim is uncertain. "
            "The bounds assume that treatment changes who is seen in one direction only, and these data do "
            "not show which."
        )


def _provenance(model: Model, query: Query, blueprint: Blueprint, outcome: SolvedChain) -> dict[str, Any]:
    """The record of the chain, with the user's graph and the bounds' assumptions in place of the mean's."""
    found, recorded = query.identification, declared(query, blueprint)
    d, y = model.treatment.name, model.outcome.name
    given = given_words(found.baseline)
    own = [
        {
            "name": "randomisation" if model.is_trial else "no unmeasured confounding",
            "statement": f"{given}, '{d}' is as good as randomly assigned for '{y}' and for its being seen.",
            "proved": True,
        },
        {
            "name": "monotone selection",
            "statement": f"Nobody's '{y}' is seen only in the arm of '{d}' that sees fewer outcomes.",
            "proved": False,
        },
    ]
    shared = [a for a in recorded["assumptions"] if not a["proved"] and a["name"] != "selection overlap"]
    dropped = ["estimand", "formula", "formula_latex", "regime", "followup"]
    tuned = tuned_values(query.chains[0], outcome.fits) if _is_adjusted(query.chains[0]) else {}
    dropped += [] if tuned else ["tuning", "solver"]
    return {name: value for name, value in recorded.items() if name not in dropped} | {
        "spec": model.model_dump(mode="json"),
        "assumptions": own + shared,
        "method": recorded["method"] if tuned else "plain",
        "tuned": tuned,
    }
