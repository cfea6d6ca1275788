"""Testing each independence at growing ranks until its answer settles, and tabulating the answers."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kgraph.data import Table
from kgraph.identification import Independence
from kgraph.results.attributes import encode
from kgraph.scrutiny.independence_fits import Batch
from kgraph.scrutiny.independence_law import CrossProducts, holm

NOTHING = "The graph implies no independence that these data could test, so nothing was checked."

_SUSPECT = 0.1  # a p-value that error in the fits may have caused
# Doubling the rank may still move the sums by half a standard error, or by a tenth of their size.
_SETTLED, _SETTLED_SHARE = 0.5**2, 0.1**2


@dataclass(frozen=True)
class Finding:
    """The outcome of one test."""

    statistic: float
    p_value: float
    n: int
    rank: int | None
    empty: bool  # one side does not vary, given the conditioning set
    settled: bool  # if not, the p-value allows for the last move as bias


def examine(
    table: Table,
    tests: Sequence[Independence],
    ranks: Sequence[int | None],
    stop_early: bool,
    report: Callable[[str, float], None],
) -> dict[Independence, Finding]:
    """Test every statement. Without `stop_early`, all the `ranks` are tried even if none is needed."""
    families = defaultdict(list)
    for test in tests:
        families[frozenset(test.given), test.seen_only, test.past].append(test)
    found: dict[Independence, Finding] = {}
    for index, members in enumerate(families.values()):
        family = Batch(table, members)
        before: Sequence[CrossProducts | None] = [None] * len(members)
        for rung, rank in enumerate(ranks):
            report(f"testing {members[0]}", (index + 1 - 0.5**rung) / len(families))
            evidence = family.evidence(rank)
            findings = [_finding(*pair, family.scope.n, rank) for pair in zip(evidence, before, strict=True)]
            if stop_early and all(finding.settled for finding in findings):
                break
            before = evidence
        found |= dict(zip(members, findings, strict=True))
    return {test: found[test] for test in tests}


def _finding(evidence: CrossProducts, before: CrossProducts | None, n: int, rank: int | None) -> Finding:
    """Too low a rank leaves shared structure in both residuals, so only a suspect answer needs a higher."""
    p_value, statistic = evidence.p_value(), evidence.statistic
    settled = rank is None or rank >= n or p_value > _SUSPECT
    if not settled and before is not None:
        move = evidence.total - before.total
        settled = evidence.size(move) < max(_SETTLED, _SETTLED_SHARE * statistic)
        p_value = p_value if settled else evidence.p_value(bias=2 * move)
    return Finding(statistic, p_value, n, rank, evidence.is_empty, settled)


def tabulate(found: Mapping[Independence, Finding], alpha: float, attrs: Mapping[str, Any]) -> xr.Dataset:
    """One entry along `test` for each statement."""
    p_values = np.array([finding.p_value for finding in found.values()], dtype=float)
    adjusted = holm(p_values)
    columns = {
        "left": np.array([test.left for test in found], dtype=str),
        "right": np.array([test.right for test in found], dtype=str),
        "given": np.array([", ".join(test.given) for test in found], dtype=str),
        "seen_only": np.array([test.seen_only for test in found], dtype=bool),
        "n": np.array([finding.n for finding in found.values()], dtype=np.int64),
        "statistic": np.array([finding.statistic for finding in found.values()], dtype=float),
        "p_value": p_values,
        "p_adjusted": adjusted,
        "rejected": adjusted <= alpha,
        "missing_edge": np.array([" -> ".join(test.edge) for test in found], dtype=str),
    }
    rejected = int(np.sum(adjusted <= alpha))
    verdict = f"{rejected} of {len(found)} independences rejected at the {100 * alpha:g}% level (Holm)."
    own = {"readout": "table", "table": "check", "alpha": alpha, "verdict": verdict if found else NOTHING}
    return xr.Dataset(
        {name: ("test", values) for name, values in columns.items()},
        coords={"test": np.array([str(test) for test in found], dtype=str)},
        attrs=encode({**attrs, **own}),
    )
