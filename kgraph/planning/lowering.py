"""Lowering a formula tree to chains of steps."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product

from kgraph._advice import argument, either, kind
from kgraph.data import Column, Table
from kgraph.errors import DataError, SpecError, quoted
from kgraph.identification import Identification
from kgraph.identification.formula import Derivative, FollowUpLaw, Integral, Population, Regression, Tilt
from kgraph.kernels.choice import Inputs
from kgraph.planning import grids
from kgraph.planning.grids import Axis, Grid, Wish
from kgraph.planning.laws import law_of
from kgraph.planning.steps import (
    Average,
    Balance,
    Carry,
    Chain,
    EmbedBaseline,
    EmbedFollowUp,
    LawOf,
    Link,
    MeanOf,
    Propensities,
    Read,
    Readout,
    Regress,
    TreatmentOf,
    Unseen,
)
from kgraph.spec import ATT, CATE, Distribution, Indicator, Matern, Mean, Sensitivity, Settings, Slope


@dataclass(frozen=True)
class Query:
    """One estimand as chains: one, or for a sensitivity analysis the mean and the unseen share."""

    identification: Identification
    chains: tuple[Chain, ...]
    outcome_axes: tuple[Axis, ...] = ()
    deltas: tuple[tuple[float, ...], ...] = ()  # one row, or one for each level of the treatment

    @property
    def grid(self) -> Grid:
        return self.chains[0].grid

    @property
    def cells(self) -> int:
        """The number of values in the result."""
        readout = self.chains[0].regression.readout
        if isinstance(readout, LawOf):
            return self.grid.size * max(len(readout.thresholds), len(readout.points))
        return self.grid.size * (len(self.deltas[0]) if self.deltas else 1)


def asks_for_folds(settings: Settings) -> bool:
    """By default no estimate depends on how the folds fall. These settings only have a meaning if it does."""
    named = "tuning", "ridge", "balance", "folds", "repeats"
    changed = any(getattr(settings, name) != Settings.model_fields[name].default for name in named)
    return changed or settings.method == "dml"


def one_arm_in_several_columns(table: Table) -> str:
    """What to say if some of the treatment's 0/1 columns are never 1 together, and else nothing."""
    columns = [codec.column for codec in table.schema.arms]
    flags = [index for index, column in enumerate(columns) if len(column.levels) == 2]
    apart = [
        pair
        for pair in combinations(flags, 2)
        if not any(arm[pair[0]] and arm[pair[1]] for arm in table.arms)
    ]
    if not apart:
        return ""
    names = [columns[index].name for index in sorted({index for pair in apart for index in pair})]
    return (
        f"The treatment's columns {quoted(names)} are never 1 together, so they seem to encode one arm. "
        "Join them into one column that names the arm, and make that the treatment."
    )


def links(identification: Identification) -> tuple[Regression, FollowUpLaw | None, Population]:
    """The regression and the laws of an identification's main integral."""
    tree = identification.tree
    return _links(
        tree.body if isinstance(tree, Derivative) else tree.mean if isinstance(tree, Tilt) else tree
    )


def _links(tree: Integral) -> tuple[Regression, FollowUpLaw | None, Population]:
    match tree:
        case Integral(Regression() as regression, Population() as population):
            return regression, None, population
        case Integral(Integral(Regression() as regression, FollowUpLaw() as law), Population() as population):
            return regression, law, population
    raise AssertionError(f"no formula has the form {tree}")


@dataclass(frozen=True)
class Lowering:
    """Turns one identification into a query on a table."""

    identification: Identification
    table: Table
    settings: Settings

    def query(self) -> Query:
        estimand = self.identification.estimand
        grid, outcome_axes = self._grid()
        match self.identification.tree:
            case Derivative(body):
                chain = self._chain(body, grid, self._mean(), slope=self._dose())
                return Query(self.identification, (chain,))
            case Tilt(mean, unseen):
                assert isinstance(estimand, Sensitivity)
                chains = self._chain(mean, grid, self._mean()), self._chain(unseen, grid, Unseen())
                return Query(self.identification, chains, deltas=self._deltas(estimand))
            case Integral() as tree:
                readout = (
                    law_of(estimand, outcome_axes, self.table)
                    if isinstance(estimand, Distribution)
                    else self._mean()
                )
                return Query(self.identification, (self._chain(tree, grid, readout),), outcome_axes)

    def reading(self, readout: Readout) -> Chain:
        """The chain of a mean, with another readout in the outcome's place."""
        tree = self.identification.tree
        assert isinstance(tree, Integral)
        return self._chain(tree, self._grid()[0], readout)

    @property
    def _treatment(self) -> tuple[Column, ...]:
        return self.table.of(self.identification.model.treatment.name)

    @property
    def _outcome(self) -> tuple[Column, ...]:
        return self.table.of(self.identification.model.outcome.name)

    def _grid(self) -> tuple[Grid, tuple[Axis, ...]]:
        estimand, sample = self.identification.estimand, self.table.sample
        mean = estimand if isinstance(estimand, Mean) else estimand.estimand
        wishes = [Wish("treatment", "at", self._treatment, mean.at, sample)]
        if isinstance(mean, ATT):
            wishes.append(Wish("received", "received", self._treatment, mean.received, sample))
        if isinstance(mean, CATE):
            by = self.table.columns[str(links(self.identification)[0].by)]
            if by.kind == "opaque":
                raise SpecError(f"'{by.name}' has a custom kernel, so no grid. Take 'by' from another node.")
            wishes.append(Wish("by", "values", (by,), mean.values, sample))
        if isinstance(estimand, Distribution):
            seen = self.table.pool[self.table.pool.seen]
            wishes.append(Wish("outcome", "outcomes", self._outcome, estimand.outcomes, seen))
        axes = grids.axes(wishes)
        self._check_received([axis for axis in axes if axis.role == "received" and axis.discrete])
        outcome_axes = tuple(axis for axis in axes if axis.role == "outcome")
        return Grid(axes[: len(axes) - len(outcome_axes)]), outcome_axes

    def _check_received(self, axes: list[Axis]) -> None:
        """Each level is in the data, but a combination of levels may not be."""
        for point, arm in enumerate(product(*(axis.stored.tolist() for axis in axes))):
            if arm and arm not in self.table.arms:
                remedy = "Leave it out of 'received', or join the treatment's columns into one."
                raise DataError(
                    f"Nobody {Grid(tuple(axes)).describe(point)}, so that group has no mean. "
                    + (one_arm_in_several_columns(self.table) or remedy)
                )

    def _chain(self, tree: Integral, grid: Grid, readout: Readout, slope: str | None = None) -> Chain:
        formula, law, population = _links(tree)
        model = self.identification.model
        doses = tuple(Inputs("treatment", (c,), model.treatment.kernel, axis=True) for c in self._treatment)
        by = tuple(
            Inputs("by", (self.table.columns[formula.by],), model[name].kernel, axis=True)
            for name in formula.baseline
            if formula.by is not None and formula.by in model[name].columns
        )
        baseline = self._inputs("baseline", formula.baseline, without=[formula.by])
        later = self._inputs("followup", formula.followup)

        regression = Regress(readout, doses + by + baseline + later)
        first: Link = regression
        # The paper smooths every conditional law, even given a discrete value.
        smooth = self.settings.tuning == "paper" or self.settings.ridge is not None
        if law and (smooth or (self._debiased(grid) and asks_for_folds(self.settings))):
            first = EmbedFollowUp(regression, doses + by + baseline, law.sample)
        elif law:
            first = Carry((Read(regression),), doses + by + baseline, law.sample)
        propensities = Propensities(
            Regress(TreatmentOf(self._treatment), by + baseline),
            Regress(Unseen(), regression.inputs) if self.table.n_seen < self.table.n else None,
        )
        given = {"received": doses, "by": by}.get(population.kind, ())
        average = Average(given, "target" if population.kind == "target" else "source")
        chain = Chain(grid, first, regression, average, propensities, slope=slope)
        if self._debiased(grid):
            if not asks_for_folds(self.settings):
                return replace(chain, augmented=True)
            return replace(chain, weights=self._weights(chain, average, baseline, later))
        if any(smooth or not item.is_arms for item in given):
            return replace(chain, population=EmbedBaseline(first, given))
        return chain

    def _inputs(
        self, group: str, nodes: Collection[str], without: Collection[object] = ()
    ) -> tuple[Inputs, ...]:
        """Nodes with a kernel of their own stand alone; the other columns share the default."""
        shared: list[Column] = []
        own = []
        for name in nodes:
            node = self.identification.model[name]
            columns = [c for c in self.table.of(name) if c.name not in without and _varies(c)]
            declared = tuple(c for c in columns if node.kernel is not None and c.name in node.columns)
            if declared:
                own.append(Inputs(group, declared, node.kernel))
            shared += [column for column in columns if column not in declared]
        return (*([Inputs(group, tuple(dict.fromkeys(shared)))] if shared else []), *own)

    def _debiased(self, grid: Grid) -> bool:
        continuous = list(dict.fromkeys(axis.column.name for axis in grid.axes if not axis.discrete))
        if continuous and (self.settings.method == "dml" or self.settings.balance == "propensity"):
            asked = (
                argument("method", "dml")
                if self.settings.method == "dml"
                else argument("balance", "propensity")
            )
            raise SpecError(
                f"{asked} needs a discrete treatment and a discrete 'by', but {quoted(continuous)} is "
                f"continuous. Leave the setting out to get a curve. If it takes only a few values, give its "
                f"node {kind('discrete')}."
            )
        return not continuous and self.settings.method != "plugin"

    def _weights(
        self, chain: Chain, average: Average, baseline: tuple[Inputs, ...], later: tuple[Inputs, ...]
    ) -> Balance | Propensities:
        treatment, selection = chain.propensities.treatment, chain.propensities.selection
        if self.settings.balance == "propensity":
            if average.sample == "target":
                raise SpecError(
                    f"{argument('balance', 'propensity')} would need outcomes in the target. "
                    f"For Shift, use {argument('balance', 'riesz')}."
                )
            return chain.propensities
        toward: Average | Balance = average
        if isinstance(followup := chain.first, EmbedFollowUp):
            guides = followup, chain.regression, treatment
            toward = Balance(chain.grid, baseline, followup.sample, False, average, guides)
        seen_only = chain.regression.seen_only
        regressions = chain.regression, treatment, *([selection] if selection and seen_only else [])
        return Balance(chain.grid, baseline + later, "source", seen_only, toward, regressions)

    def _mean(self) -> MeanOf:
        if len(self._outcome) > 1:
            raise SpecError(
                f"The outcome has the columns {quoted(c.name for c in self._outcome)}, and a mean is of one. "
                "Declare one at a time, or for their joint law "
                + either("wrap the estimand in Distribution.", "add --distribution.")
            )
        return MeanOf(self._outcome[0])

    def _dose(self) -> str:
        """The column that a slope is taken in."""
        estimand, node = self.identification.estimand, self.identification.model.treatment
        assert isinstance(estimand, Slope)
        wrt = estimand.wrt
        if wrt is not None and wrt not in node.columns:
            raise SpecError(f"'wrt' names '{wrt}', which is no dose. Choose from {quoted(node.columns)}.")
        asked = [column for column in self._treatment if wrt in (None, column.name)]
        doses = [column.name for column in asked if column.kind == "continuous"]
        if not doses:
            raise SpecError(
                f"{quoted(c.name for c in asked)} is discrete, so it has no slope. Compare its levels with "
                f"{either('result.kg.contrast', '--reference')}, or give the treatment {kind('continuous')}."
            )
        if len(doses) > 1:
            choice = either(f"Slope(..., wrt='{doses[0]}')", f"--wrt '{doses[0]}'")
            raise SpecError(f"The treatment has the doses {quoted(doses)}. Choose one: {choice}.")
        if isinstance(node.kernel, Indicator) or (isinstance(node.kernel, Matern) and node.kernel.nu < 1):
            raise SpecError(
                f"The kernel of '{node.name}' has no derivative, so there is no slope. "
                "Use the default, Gaussian, Linear, or Matern with nu of 1.5 or more."
            )
        return doses[0]

    def _deltas(self, estimand: Sensitivity) -> tuple[tuple[float, ...], ...]:
        if not isinstance(estimand.delta, Mapping):
            return (estimand.delta,)
        column, *others = self._treatment
        if others or column.kind != "discrete":
            raise SpecError(
                "A 'delta' by arm needs a treatment of one discrete column. Give one list instead."
            )
        deltas = {grids.level_of(arm, column, "delta"): values for arm, values in estimand.delta.items()}
        zeros = (0.0,) * len(next(iter(deltas.values())))
        if len(deltas) < len(estimand.delta):
            raise DataError(f"'delta' names an arm of '{column.name}' twice. List each once.")
        return tuple(deltas.get(level, zeros) for level in column.levels)


def _varies(column: Column) -> bool:
    return column.kind == "opaque" or len(column.levels) > 1 or column.sd > 0
