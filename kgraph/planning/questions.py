"""What an estimand's arguments come to on a table: its grid, its readouts, and its departures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from kgraph._advice import argument, either, kind
from kgraph._warnings import warn
from kgraph.data import Column, Rows, Table
from kgraph.errors import DataError, SpecError, quoted
from kgraph.planning import grids, subgroups
from kgraph.planning.binding import Binding, varies
from kgraph.planning.grids import Axis, Grid, Wish, bare_rows
from kgraph.planning.laws import law_of
from kgraph.planning.readouts import LawOf, MeanOf, SharesOf
from kgraph.planning.rules import Fixed
from kgraph.spec import (
    ATT,
    CATE,
    LATE,
    Distribution,
    Indicator,
    Matern,
    Mean,
    Mediation,
    PerUnit,
    Policy,
    ReferenceBased,
    RestrictedMean,
    Sensitivity,
    Slope,
)
from kgraph.spec import Grid as Asked
from kgraph.spec.estimands import instrument_of


def grid_of(bound: Binding) -> Grid:
    mean, sample = bound.identification.mean, bound.table.sample
    if isinstance(mean, Mean):
        return Grid(())
    if isinstance(mean, Policy):
        if len(bound.treatments[0]) > 1:
            raise SpecError(
                "A Policy sets one column a period, but the treatment has several. Combine them into one "
                "column that names the arm, or use ATE."
            )
        names = tuple(mean.rules)
        return Grid((Axis("policy", Column("\0policy", "discrete", names, nominal=True), names, "policy"),))
    if isinstance(mean, PerUnit):
        _check_numbers(bound)
        return Grid(())
    if isinstance(mean, LATE):
        for column in (*bound.treatments[0], *bound.columns(bound.model.treatment.name)):
            if len(column.levels) != 2:
                found = f"has {len(column.levels)} levels" if column.levels else "is continuous"
                raise DataError(
                    f"LATE needs a binary instrument and a binary treatment, but '{column.name}' {found}. "
                    f"{_slope_by(mean.instrument)} takes any numbers. Cutting a dose in two would break the "
                    "exclusion, since the instrument also moves it within each half."
                )
        by = tuple(bound.table.columns[name] for name in bound.tree.by)
        for column in (column for column in by if not column.levels):
            raise DataError(
                f"LATE is by levels, and '{column.name}' is continuous. Cut it into a few ranges, and give "
                f"that column as {argument('by')}."
            )
        wishes = [_treatment_wish(bound, None), *([Wish("by", "by", by, None, sample)] if by else [])]
        return Grid(grids.axes(wishes))
    if bound.detour and len(bound.treatments[0]) > 1:
        regime = bound.identification.regime
        raise SpecError(f"The {regime} formula needs a treatment of one column. Join its columns into one.")
    wishes = [_treatment_wish(bound, mean.at)]
    if isinstance(mean, Mediation):
        wishes.append(replace(wishes[0], role="mediators_at"))
    if isinstance(mean, ATT):
        wishes.append(Wish("received", "received", bound.treatments[0], mean.received, sample))
    if isinstance(mean, CATE):
        wishes.append(
            Wish("by", "values", tuple(bound.table.columns[n] for n in bound.tree.by), mean.values, sample)
        )
    estimand = bound.identification.estimand
    if bound.timing and not (bound.timing.cuts or isinstance(estimand, RestrictedMean)):
        wishes.append(
            Wish("outcome", "times", bound.outcomes[0], None, sample)
        )  # so the other axes are coarser
    elif isinstance(estimand, Distribution):
        wishes.append(_outcome_wish(bound, estimand))
    first, *others = (axis for axis in grids.axes(wishes) if axis.role != "outcome")
    _check_received([axis for axis in others if axis.role == "received" and axis.discrete], bound.table)
    others = [replace(axis, name=axis.role) if axis.role == "mediators_at" else axis for axis in others]
    if bound.subgroups:
        subgroups.check_outcomes(bound.subgroups, bound.table)
        others.append(subgroups.axis_of(bound.subgroups))
    return Grid((replace(first, name=("treatment" if bound.varying else "")), *others))


def _slope_by(instrument: str) -> str:
    return either(f"PerUnit('{instrument}')", f"--estimand per_unit --instrument '{instrument}'")


def _check_numbers(bound: Binding) -> None:
    """The dose, and any instrument, must have a unit."""
    for column in (*bound.treatments[0], *bound.columns(bound.model.treatment.name)):
        if column.worded and len(column.levels) > 2:
            raise DataError(
                f"PerUnit needs numbers or two labels, and '{column.name}' has {len(column.levels)} labels. "
                f"Code it as a dose, or keep two with {argument('where')}."
            )
        if not varies(column):
            raise DataError(
                f"'{column.name}' is the same in every row used, so it has no slope. Check the column, and "
                "any filter on the rows."
            )
    if bound.late_entry or any(column.worded for columns in bound.outcomes for column in columns):
        what = "people who join late" if bound.late_entry else "an outcome of labels"
        remedy = (
            "Use ATE, or for a dose its Slope."
            if bound.late_entry
            else "Recode it as 1 for one label and 0 for the rest."
        )
        raise DataError(f"PerUnit does not serve {what}. {remedy}")


def _treatment_wish(bound: Binding, at: Asked) -> Wish:
    if not bound.varying:
        return Wish("treatment", "at", bound.treatments[0], at, bound.table.sample)
    columns = [column for (column,) in bound.treatments]
    if len({column.kind for column in columns}) > 1:
        raise DataError(
            f"Some of the treatments {quoted(c.name for c in columns)} are arms and others doses, so no one "
            f"value can be held throughout. Give them all {kind('continuous')}, or use a Policy with a list."
        )
    at = at.get("treatment", at) if isinstance(at, Mapping) and len(at) == 1 else at
    if at is None and columns[0].levels:
        at = tuple(level for level in columns[0].levels if all(level in c.levels for c in columns))
        if not at:
            raise DataError(
                f"The treatments {quoted(c.name for c in columns)} have no value in common, so none can be "
                "held throughout. Use a Policy, with a list of one value a period."
            )
    return Wish("treatment", "at", (columns[0],), at, _pooled(columns, bound.table.sample, columns[0]))


def _outcome_wish(bound: Binding, estimand: Distribution) -> Wish:
    """One grid serves every visit."""
    last, pool = bound.outcomes[-1], bound.table.pool
    if not bound.model.is_sequential:
        return Wish("outcome", "outcomes", last, estimand.outcomes, pool[pool.seen])
    columns = [column for (column,) in bound.outcomes]
    levels = tuple(sorted({level for column in columns for level in column.levels}))
    discrete = all(column.kind == "discrete" for column in columns)
    shared = replace(last[0], levels=levels) if discrete else replace(last[0], kind="continuous", levels=())
    values = np.concatenate([c.numbers(pool.columns[c.name][pool.pass_(c.present)]) for c in columns])
    stored = np.searchsorted(levels, values) if discrete else values
    return Wish(
        "outcome", "outcomes", (shared,), estimand.outcomes, bare_rows({shared.name: stored}, len(stored))
    )


def _pooled(columns: Sequence[Column], rows: Rows, under: Column) -> Rows:
    """The known values of one column a period, as those of a single column."""
    values = np.concatenate([rows.columns[column.name][rows.pass_(column.present)] for column in columns])
    return bare_rows({under.name: values}, len(values))


def _check_received(axes: list[Axis], table: Table) -> None:
    """Each level is in the data, but a combination of levels may not be."""
    for point, arm in enumerate(product(*(axis.stored.tolist() for axis in axes))):
        if arm and arm not in table.arms:
            remedy = "Leave it out of 'received', or join the treatment's columns into one."
            raise DataError(
                f"Nobody {Grid(tuple(axes)).describe(point)}, so that group has no mean. "
                + (one_arm_in_several_columns(table) or remedy)
            )


def one_arm_in_several_columns(table: Table) -> str:
    """What to say if some of the treatment's 0/1 columns are never 1 together, and else nothing."""
    columns = [codec.column for codec in table.schema.arms]
    flags = [index for index, column in enumerate(columns) if len(column.levels) == 2]
    apart = [(i, j) for i, j in combinations(flags, 2) if not any(arm[i] and arm[j] for arm in table.arms)]
    if not apart:
        return ""
    names = [columns[index].name for index in sorted({index for pair in apart for index in pair})]
    return (
        f"The treatment's columns {quoted(names)} are never 1 together, so they seem to encode one arm. "
        "Join them into one column that names the arm, and make that the treatment."
    )


def check_outcomes(bound: Binding) -> None:
    """Refuse the estimands that several columns, or labels, cannot serve."""
    estimand, columns = bound.identification.estimand, [c for each in bound.outcomes for c in each]
    name, several = type(estimand).__name__, len(bound.outcomes[0]) > 1
    if several and instrument_of(bound.identification.mean):
        raise SpecError(f"{name} is for an outcome of one column. Declare a model for each column.")
    if several and isinstance(estimand, Distribution):
        for column, seen in zip(columns, bound.table.count(*(c.present for c in columns)), strict=True):
            if seen < bound.table.n_seen:
                raise DataError(
                    f"The outcome is only partly seen: column '{column.name}' is missing in "
                    f"{bound.table.n_seen - seen:,} rows that have another. For a joint Distribution, empty "
                    "all the outcome's columns in those rows. The means, or the Distribution of one column "
                    "at a time, can use the rows as they are."
                )
    if not (labelled := [column for column in columns if column.worded]):
        return
    fact = f"The outcome '{labelled[0].name}' holds unordered labels"
    if len(levels := labelled[0].levels) == 1:
        raise DataError(
            f"The outcome '{labelled[0].name}' is '{levels[0]}' wherever it is seen. Check the column."
        )
    if isinstance(estimand, Distribution | LATE | ReferenceBased | Sensitivity):
        raise DataError(f"{fact}, and {name} needs numbers. Recode it as 1 for one label and 0 for the rest.")
    if several or any(column.levels != labelled[0].levels for column in columns):
        raise DataError(
            f"{fact}, so it must be the only outcome, with the same labels at any other visit. If it is a "
            "measurement, recode it as numbers."
        )


def check_fixed(bound: Binding, regression: str) -> None:
    """Refuse what a regression that is fixed in advance cannot take."""
    asked, used = (
        argument("regression", regression),
        {f.field.node for f in bound.table.schema.codecs.values()},
    )
    for node in bound.model.nodes:
        if node.name in used and node.role != "outcome" and node.kernel is not None:
            raise SpecError(
                f"{asked} has main effects alone, and '{node.name}' has a kernel. Leave out the kernel or "
                "that setting."
            )
    numbers = (column for columns in bound.outcomes for column in columns if not column.worded)
    for column in () if bound.timing else numbers:
        if regression == "log" and column.low < 0:
            fact, remedy = "negative values", argument("regression", "linear")
        elif regression == "logistic" and len(column.levels) != 2 and not 0 <= column.low <= column.high <= 1:
            fact, remedy = (
                f"values from {column.low:g} to {column.high:g}",
                f"{argument('regression', 'linear')}, or code the outcome as 0 and 1",
            )
        else:
            continue
        raise DataError(f"{asked} cannot fit the outcome '{column.name}', which has {fact}. Use {remedy}.")


def means(bound: Binding) -> list[MeanOf | SharesOf]:
    """The readout of each visit."""
    return [SharesOf(column) if column.worded else MeanOf(column) for (column,) in bound.outcomes]


def laws(bound: Binding, estimand: Distribution, grid: Grid) -> tuple[tuple[Axis, ...], list[LawOf]]:
    """The outcome's axes, and the readout of each visit."""
    wish = _outcome_wish(bound, estimand)
    axes = grids.axes([wish], beside=sum(not axis.discrete for axis in grid.axes))
    law = law_of(estimand, axes, wish.sample, max(each[0].high for each in bound.outcomes), bound.table)
    return axes, [replace(law, outcome=replace(law.outcome, columns=each)) for each in bound.outcomes]


def dose(bound: Binding, estimand: Slope) -> str:
    """The column that a slope is taken in."""
    node, wrt = bound.model.treatment, estimand.wrt
    if bound.varying:
        raise SpecError(
            "The treatment changes from period to period, so there is no one dose to take a Slope in. "
            "Estimate the curve with ATE, or compare the Policy rules Add(0) and Add(1)."
        )
    if wrt is not None and wrt not in node.columns:
        raise SpecError(f"'wrt' names '{wrt}', which is no dose. Choose from {quoted(node.columns)}.")
    asked = [column for column in bound.treatments[0] if wrt in (None, column.name)]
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


def deltas(estimand: Sensitivity, grid: Grid) -> tuple[tuple[float, ...], ...]:
    """One row, or one for each level of the treatment."""
    if not isinstance(estimand.delta, Mapping):
        return (estimand.delta,)
    arms = [axis.column for axis in grid.axes if axis.role in ("treatment", "policy")]
    if len(arms) != 1 or (column := arms[0]).kind != "discrete":
        raise SpecError("A 'delta' by arm needs a treatment of one discrete column. Give one list instead.")
    if grid.axes[0].role == "policy" and (unknown := set(estimand.delta) - set(column.levels)):
        raise SpecError(
            f"'delta' names {quoted(sorted(map(str, unknown)))}. The rules are {quoted(column.levels)}."
        )
    by_arm = {grids.level_of(arm, column, "delta"): values for arm, values in estimand.delta.items()}
    zeros = (0.0,) * len(next(iter(by_arm.values())))
    if len(by_arm) < len(estimand.delta):
        raise DataError(f"'delta' names an arm of '{column.name}' twice. List each once.")
    return tuple(by_arm.get(level, zeros) for level in column.levels)


def reference(bound: Binding, estimand: ReferenceBased) -> Fixed:
    """The rule that gives the reference arm."""
    (treatment, *others), moves = bound.treatments[0], estimand.moves
    if others or treatment.kind != "discrete":
        raise SpecError(
            "ReferenceBased needs a treatment of one column of arms. For a dose, use Sensitivity."
        )
    if moves and (few := [column.name for (column,) in bound.outcomes[:-1] if column.kind == "discrete"]):
        raise SpecError(
            f"{quoted(estimand.methods)} shifts the outcomes of earlier visits by the difference between the "
            f"arms' means, but '{few[0]}' is declared discrete. Leave its kind out, or use 'copy_reference' "
            "or Sensitivity."
        )
    later = [name for name in bound.identification.followup if bound.model[name].role != "outcome"]
    if moves and later:
        warn(
            f"{quoted(estimand.methods)} shifts only the outcomes of earlier visits to the reference arm. "
            f"People who leave keep the effect that their own arm had on {quoted(later)}, so they keep part "
            "of the treatment's effect. To assume that they fare worse than that, use Sensitivity."
        )
    level = grids.level_of(estimand.reference, treatment, "reference")
    return Fixed(((treatment.name, treatment.levels.index(level)),))
