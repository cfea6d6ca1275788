"""What a plan costs in memory, and the solver and ranks that its budget allows."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from kgraph._advice import argument, setting
from kgraph.data import Table
from kgraph.data.summed.life_tables import CAUSES
from kgraph.errors import LimitError
from kgraph.planning.grids import check_size
from kgraph.planning.links import FOLLOWUP, Link
from kgraph.planning.lowering import Query, own_folds
from kgraph.planning.machine import default_budget
from kgraph.planning.readouts import Completed, LawOf, SharesOf
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Average, Balance, Chain, Propensities, Step
from kgraph.planning.term_counts import least_terms, wanted_terms
from kgraph.spec import Distribution, Settings

_EXACT_ROWS = {"learned": 700, "paper": 4000}  # the paper's kernels seldom have a low rank
_FIRST_RANK = {"learned": 48, "paper": 192}  # explicit terms relieve a learned kernel of the rough part
_LEAST_RANK, _MOST_RANK = 12, 3072
_MOST_TERMS, _LEAST_ROOM = 2048, 16
_BLOCK_ROWS = 16_384
_TUNING_SIDE = 704  # of one matrix as large as all the blocks that a kernel is tuned on
_FLOAT = 8


@dataclass(frozen=True)
class Solver:
    """`ranks` are tried in turn until the estimate settles; None stands for the exact solution."""

    ranks: tuple[int | None, ...]
    reason: str
    memory: int  # bytes at the last rank
    budget: int
    effort: float  # the share of the usual rows that kernels are tuned on
    room: int

    @property
    def name(self) -> str:
        return "exact" if self.ranks == (None,) else "lowrank"


def buckets(units: int, cells: int) -> int:
    """Rows of the sketch that holds the covariance of `cells` values. It is exact with one a unit."""
    return min(units, max(2048, min(32_768, 2**19 // max(cells, 1))))


def candidates(rank: int) -> int:
    """The number of sampled rows that centres are chosen from."""
    return max(min(16 * rank, 2**23 // rank), 2 * rank)


def _tuning(side: int) -> int:
    return _FLOAT * 12 * side**2


def size_of(size: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{size / 1e3:.1f} kB"


@dataclass(frozen=True)
class Costs:
    """Upper estimates of the memory that steps need beyond the table itself."""

    queries: Sequence[Query]
    steps: Sequence[Step]
    tables: Mapping[SampleName, Table]
    settings: Settings
    room: int = _MOST_TERMS  # explicit features that a fit may have beyond the least

    @property
    def _folds(self) -> int:
        return own_folds(self.settings, self.tables["source"]) or self.settings.folds

    def rows(self, step: Link | Average | Balance) -> int:
        table = self.tables[step.sample]
        return table.n_seen if step.seen_only and not isinstance(step, Balance) else table.n

    def centres(self, step: Link | Average | Balance, rank: int | None) -> int:
        if isinstance(step, Average) or not step.inputs or self.settings.fixed:
            return 1
        rows = self.rows(step)
        if isinstance(step, Balance) and step.toward.sample != step.sample:
            rows += self.tables[step.toward.sample].n
        return min(rows, rank or rows)

    def _features(self, step: Link | Average | Balance, rank: int | None) -> int:
        bare = isinstance(step, Average) or self.settings.tuning == "paper" or self.settings.ridge
        return self.centres(step, rank) + 1 + (0 if bare else self.terms(step))

    def _outputs(self, link: Link, rank: int | None) -> int:
        """The columns of a link's target."""
        if link.embedded and link.embedded.groups == FOLLOWUP:
            return self._features(link.embedded.link, rank)
        last = link
        while last.reads:
            last = last.reads[0].link
        match last.readout:
            case LawOf() as law:
                width = len(law.thresholds) + len(law.points) + len(law.candidates)
            case SharesOf(outcome):
                width = len(outcome.levels)
            case Completed(times=times):
                width = len(times)
            case _:
                width = 1
        return width * link.n_rules * len(link.parts)

    def terms(self, step: Link | Average | Balance) -> int:
        """The most explicit features that a fit may have: what its columns could use, if there is room."""
        return least_terms(step.inputs) + min(wanted_terms(step.inputs, self.tables["source"]), self.room)

    @property
    def cuts(self) -> int:
        """Of each number, those at which a search first tries steps and hinges."""
        return max(min(63, 8 * self.room // len(self.tables["source"].columns)), 7)

    def _searching(self) -> int:
        """Bytes of a search for terms, which looks at twice as many features as it may keep."""
        table, steps = self.tables["source"], [step for step in self.steps if isinstance(step, Link)]
        size = 2 * max(map(self.terms, steps), default=0)
        bins = len(table.columns) * self.cuts
        return _FLOAT * (size * (4 * size + 3 * min(table.n, 4096)) + 1000 * bins)

    def working(self, step: Step, rank: int | None) -> int:
        """Bytes held while the step runs."""
        if isinstance(step, Propensities):
            return 0
        if isinstance(step, Chain):
            readout = step.readout
            extra = len(readout.points) + len(readout.candidates) if isinstance(readout, LawOf) else 0
            cells = step.grid.size * step.outputs
            features, chunk = self._features(step.regression, rank), min(self.tables["source"].n, 4096)
            table = self.tables["source"]
            rows = buckets(table.n_units, cells) + (len(table.strata.labels) if table.strata else 0)
            sketch = rows * cells * (1 + self._in_flight("source"))
            return _FLOAT * (sketch + features * (4 * cells + 8 * step.grid.size + 2 * extra + 6 * chunk))
        size, folds = self._features(step, rank), self._folds
        sums = folds * size**2
        if isinstance(step, Balance):
            sums *= len(step.grid.held)
        elif isinstance(step, Link) and step.needs:
            sums += folds * size * self._outputs(step, rank)
        choosing = size * min(candidates(size), self.rows(step))
        return _FLOAT * (
            max(choosing, sums * self._in_flight(step.sample) + 7 * size**2)
            + 4 * min(self.rows(step), 4096) * size
        )

    def _in_flight(self, sample: SampleName) -> int:
        """Copies of a pass's sums: the total, and one for each block being summed or waiting."""
        blocks = -(-self.tables[sample].n // _BLOCK_ROWS)
        return 1 if blocks == 1 else 1 + min(blocks, 2 * (os.cpu_count() or 1))

    def _kept(self, step: Step, rank: int | None) -> int:
        if isinstance(step, Chain | Propensities):
            return 0
        size = self._features(step, rank)
        outputs = self._outputs(step, rank) if isinstance(step, Link) else 1
        kept = _FLOAT * size * (2 * size + (2 * self._folds + 1) * outputs)
        if isinstance(step, Link) and isinstance(step.readout, Completed):
            kept += self.remembered(len(step.readout.times)) + self.remembered(len(CAUSES))
        return kept

    def remembered(self, width: int) -> int:
        """Bytes for so many values a row, if they can be kept and not computed on every pass; or else 0."""
        table = self.tables["source"]
        size = _FLOAT * table.n * width
        return size if table.held and size <= self.budget / 4 else 0

    @property
    def results(self) -> int:
        """Bytes of the draws and samples, and of the copies made on the way to them."""
        draws = [query.cells * self.settings.draws for query in self.queries]
        estimands = [(query.identification.estimand, query.grid.size) for query in self.queries]
        samples = sum(
            size * estimand.samples for estimand, size in estimands if isinstance(estimand, Distribution)
        )
        if any(table.holes for table in self.tables.values()):  # each imputation's, and a factor of them all
            return _FLOAT * self.settings.imputations * (sum(draws) + 4 * max(draws) + 2 * samples)
        return _FLOAT * (sum(draws) + 4 * max(draws) + 2 * samples)

    @property
    def budget(self) -> int:
        return self.settings.memory_bytes or default_budget()

    @property
    def effort(self) -> float:
        """The share of the usual rows that kernels are tuned on, so as to take at most half the budget."""
        if _tuning(min(self.tables["source"].n, _TUNING_SIDE)) <= self.budget / 2:
            return 1.0
        return max(math.sqrt(self.budget / 2 / _tuning(_TUNING_SIDE)), 0.15)

    def peak(self, rank: int | None) -> int:
        kept = sum(self._kept(step, rank) for step in self.steps)
        tuning = _tuning(min(self.tables["source"].n, int(self.effort * _TUNING_SIDE)))
        return (
            kept
            + self.results
            + max(tuning, self._searching(), *(self.working(step, rank) for step in self.steps))
        )

    def solver(self) -> Solver:
        """Choose the solver, or refuse a problem that the budget cannot hold."""
        settings, n = self.settings, max(table.n for table in self.tables.values())
        budget = self.budget
        for query in self.queries:
            check_size(query.cells, "'at' and the estimand's other grids")
        if self.results > budget:
            raise LimitError(
                f"The result needs {size_of(self.results)}, past the memory budget of {size_of(budget)}. "
                f"Give fewer points in {argument('at')} and the other grids, ask for fewer 'draws' or "
                f"'samples', or raise {setting('memory')}."
            )

        needed = None if settings.solver == "exact" else settings.rank or 2 * _FIRST_RANK["learned"]
        if self.room > _LEAST_ROOM and self.peak(needed) > budget:
            return replace(self, room=self.room // 2).solver()

        def chosen(ranks: Sequence[int | None], reason: str, way_out: str) -> Solver:
            if (peak := self.peak(ranks[-1])) > budget:
                what = f"rank {ranks[-1]}" if ranks[-1] else f"{argument('solver', 'exact')} on {n:,} rows"
                raise LimitError(
                    f"This plan needs about {size_of(peak)} with {what}, past the memory budget of "
                    f"{size_of(budget)}. {way_out}, or raise {setting('memory')}."
                )
            if self.effort < 1:
                reason += f"; kernels are tuned on {self.effort:.0%} of the usual rows, to fit the budget"
            wanted = (
                wanted_terms(s.inputs, self.tables["source"]) for s in self.steps if isinstance(s, Link)
            )
            if self.room < min(max(wanted), _MOST_TERMS):
                reason += f"; a fit may choose only {self.room} explicit features, to fit the budget"
            return Solver(tuple(ranks), reason, peak, budget, self.effort, self.room)

        if settings.fixed:
            return chosen(
                [None], "a fixed regression has no kernel, so it is solved from sums", "Use fewer columns"
            )
        if settings.solver == "exact":
            return chosen([None], "as asked", f"Use {argument('solver', 'lowrank')}")
        if settings.rank is not None:
            reason = f"rank {settings.rank} as asked; its first half measures the approximation error"
            return chosen([settings.rank], reason, "Lower 'rank' or leave it out")

        limit = _EXACT_ROWS[settings.tuning]
        if settings.solver == "lowrank":
            why = "as asked"
        elif any(table.distributed for table in self.tables.values()):
            why = "the rows stay on Dask's workers"
        elif n > limit:
            why = f"{n:,} rows are past the {limit:,} up to which exact is quick"
        elif self.peak(None) > budget:
            why = f"exact would need {size_of(self.peak(None))}"
        else:
            return chosen([None], f"{n:,} rows are few enough for every row to be a centre", "")
        top = _MOST_RANK
        while top > _LEAST_RANK and (self.peak(top) > budget or top >= 4 * n):
            top //= 2
        first = min(_FIRST_RANK[settings.tuning], top)
        ranks = [first << step for step in range((top // first).bit_length())]
        reason = f"{why}; the rank doubles from {first}, up to {top}, until the estimate settles"
        return chosen(ranks, reason, "Ask for fewer points, estimands or draws")
