"""The results that a report is handed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from kgraph.data import Array
from kgraph.estimation.runner import SolvedChains
from kgraph.planning.lowering import Query
from kgraph.report.blocks import Absent
from kgraph.report.study import Study
from kgraph.spec import Direct, RestrictedMean, Risk

Extra = xr.Dataset | Absent | None  # a result; why there is none; or nothing, where none was wanted


@dataclass(frozen=True)
class Analysis:
    """One estimand's result, and what was run beside it."""

    query: Query
    solved: SolvedChains
    result: xr.Dataset
    is_risk: bool
    stands_alone: bool  # or is it an earlier analysis under other assumptions about those who left?
    unadjusted: Extra = None
    complete: Extra = None  # the same analysis, of the complete cases alone
    tilted: Extra = None  # with unseen outcomes above their prediction by 0 and by 1
    robustness: Extra = None
    diagnostics: xr.DataTree | Absent | None = None
    imputed: Sequence[Mapping[str, Array]] = ()  # the values that each imputation gave to the holes

    @property
    def by_adjustment(self) -> bool:
        return by_adjustment(self.query)

    @property
    def may_be_confounded(self) -> bool:
        model = self.query.identification.model
        return self.by_adjustment and not (model.is_trial and len(model.treatments) == 1)


class Predictions(NamedTuple):
    """For new rows, by the main analysis."""

    means: xr.Dataset
    effects: xr.Dataset | None


@dataclass(frozen=True)
class Findings:
    """The first of the analyses is the main one."""

    analyses: Mapping[str, Analysis]
    check: Extra = None
    bounds: Extra = None
    predictions: Predictions | None = None


def by_adjustment(query: Query) -> bool:
    """Whether it compares means under treatments, by way of the back door."""
    found = query.identification
    asked = found.mean if isinstance(found.estimand, Risk | RestrictedMean) else found.estimand
    return isinstance(asked, Direct) and found.regime not in ("front-door", "instrumental")


def arms(study: Study) -> tuple[Any, Any]:
    """Of two arms, the reference and the other."""
    (treatment,), asked = study.table.treatment, study.reference
    first, second = treatment.levels
    asked = next(iter(asked.values())) if isinstance(asked, Mapping) else asked
    return (second, first) if asked == second else (first, second)
