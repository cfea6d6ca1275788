"""A formula, period by period, in the columns of a table."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from kgraph.data import Column, Table
from kgraph.data.partition import Partition
from kgraph.data.rows import entered
from kgraph.identification import Identification, names
from kgraph.identification.formula import (
    Derivative,
    Detour,
    FollowUpLaw,
    Integral,
    Population,
    Recursion,
    Regression,
    Tilt,
)
from kgraph.kernels.choice import Inputs
from kgraph.planning.policies import rules_by_treatment
from kgraph.planning.rules import Rule
from kgraph.planning.samples import Tables
from kgraph.planning.subgroups import partitions
from kgraph.spec import Mean, Model, PerUnit, Policy, Subgroups
from kgraph.spec.estimands import reference_based_of
from kgraph.spec.periods import Period
from kgraph.spec.timing import Timing, timing_of


def as_periods(identification: Identification) -> tuple[Recursion, FollowUpLaw | None]:
    """Any formula period by period, and the law of a dynamic one's follow-up.

    The dynamic formula is two periods: one with the treatment, and one in which people leave.
    """
    tree = identification.tree
    if isinstance(tree, Recursion):
        return tree, None
    if isinstance(tree, Detour):
        histories = dict.fromkeys(
            [(*tree.baseline, *tree.through), (*tree.baseline, *tree.through, *tree.followup)]
        )
        periods = [
            Period("", tree.treatment, None, tree.baseline),
            *(Period("", None, None, h) for h in histories),
        ]
        periods[-1] = replace(periods[-1], selection=tree.selection, outcomes=(tree.outcome,))
        return Recursion(tuple(periods), tree.population), None
    main = tree.body if isinstance(tree, Derivative) else tree.mean if isinstance(tree, Tilt) else tree
    inner, law = (main.body.body, main.body.law) if isinstance(main.body, Integral) else (main.body, None)
    assert isinstance(inner, Regression)
    assert isinstance(main.law, Population)
    assert not isinstance(law, Population)
    periods = [Period("", inner.treatment, None, inner.baseline)]
    if law:
        periods.append(Period("", None, None, (*inner.baseline, *inner.followup)))
    periods[-1] = replace(periods[-1], selection=inner.selection, outcomes=(inner.outcome,))
    return Recursion(tuple(periods), main.law), law


@dataclass(frozen=True, eq=False)
class Binding:
    """Unless it is `adjusted`, its links see no covariates but mediators, though rules still read them.

    Of an outcome with several columns, it may be about `only` one.
    """

    identification: Identification
    tables: Tables
    adjusted: bool = True
    only: Column | None = None

    @property
    def model(self) -> Model:
        return self.identification.model

    @property
    def table(self) -> Table:
        return self.tables["source"]

    @cached_property
    def tree(self) -> Recursion:
        return as_periods(self.identification)[0]

    @cached_property
    def law(self) -> FollowUpLaw | None:
        return as_periods(self.identification)[1]

    @cached_property
    def timing(self) -> Timing | None:
        return timing_of(self.model)

    @property
    def policy(self) -> Policy | None:
        return mean if isinstance(mean := self.identification.mean, Policy) else None

    @cached_property
    def policy_rules(self) -> list[tuple[Rule, ...]]:
        return rules_by_treatment(self.policy, self.tree.periods, self.table) if self.policy else []

    @property
    def detour(self) -> Detour | None:
        return tree if isinstance(tree := self.identification.tree, Detour) else None

    @property
    def ruled(self) -> bool:
        """Whether the first treatment is set by rules, and not held at a grid's values."""
        return bool(self.treatments) and isinstance(self.identification.mean, Policy | Mean)

    @cached_property
    def own_holes(self) -> bool:
        """Whether its one column is missing in rows where others are seen."""
        return self.only is not None and self.table.count(self.only.present) != [self.table.n_seen]

    @cached_property
    def late_entry(self) -> bool:
        return self.model.event and self.model.is_sequential and any(self.table.count(((entered(0), False),)))

    @property
    def balanced_by_design(self) -> bool:
        """Whether a trial lost nobody, so that its arms differ from its population by chance alone."""
        whole = self.table.n_seen == self.table.n and self.tree.population.kind != "target"
        return whole and not self.varying and any(item.randomised for item in self.held)

    @property
    def past_the_paper(self) -> str:
        """What the paper has no estimator for, if anything."""
        found = self.identification
        reasons = {
            f"the {found.regime} formula": self.detour,
            f"a {type(found.mean).__name__}": isinstance(found.mean, Policy | Mean | Subgroups | PerUnit),
            "a time to an event": self.timing,
            "several visits": self.model.is_sequential,
            "ReferenceBased": reference_based_of(found.estimand),
            "outcomes that are missing in different rows": self.own_holes,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    def columns(self, node: str) -> tuple[Column, ...]:
        return tuple(self.table.columns[name] for name in self.model[node].columns)

    @cached_property
    def treatments(self) -> list[tuple[Column, ...]]:
        return [self.columns(period.treatment) for period in self.tree.periods if period.treatment]

    @cached_property
    def outcomes(self) -> list[tuple[Column, ...]]:
        nodes = (name for period in self.tree.periods for name in period.outcomes)
        return [(self.only,) if self.only else self.columns(name) for name in nodes]

    @property
    def varying(self) -> bool:
        return len(self.treatments) > 1

    @cached_property
    def held(self) -> tuple[Inputs, ...]:
        """The first treatment, then a CATE's columns."""
        first, columns = self.tree.periods[0].treatment, self.table.columns
        kernels = {name: node.kernel for node in self.model.nodes for name in node.columns}
        given = [self.as_treatment(first, column) for column in self.columns(first)] if first else []
        return (*given, *(Inputs("by", (columns[name],), kernels[name], axis=True) for name in self.tree.by))

    @cached_property
    def subgroups(self) -> tuple[Partition, ...]:
        if not isinstance(mean := self.identification.mean, Subgroups):
            return ()
        return partitions(mean, [column for _, column in names.subgroups(self.model, mean)], self.table)

    def as_treatment(self, node: str, column: Column) -> Inputs:
        model, item = self.model, Inputs("treatment", (column,), self.model[node].kernel, axis=True)
        item = replace(item, subgroups=self.subgroups)
        if not (model.is_trial and node == model.treatment.name) or self.detour:  # no mediator is randomised
            return item
        strata = tuple(self.table.columns[name] for name in model.strata if self.adjusted)
        return replace(item, randomised=True, strata=Partition(strata) if strata else None)

    def inputs(self, group: str, nodes: Collection[str]) -> tuple[Inputs, ...]:
        """Nodes with a kernel of their own stand alone; the other columns share the default."""
        shared: list[Column] = []
        own = []
        for node in map(self.model.__getitem__, nodes):
            if not (
                self.adjusted
                or node.role == "treatment"
                or (self.detour and node.name in self.detour.through)
            ):
                continue
            # Nobody at risk has had an event, so of one there is only the mark of any gap.
            idle = (*self.tree.by, *node.columns * (node.name in self.model.events))
            columns = [c for c in self.table.of(node.name) if c.name not in idle and varies(c)]
            declared = tuple(c for c in columns if node.kernel is not None and c.name in node.columns)
            if declared:
                own.append(Inputs(group, declared, node.kernel))
            shared += [column for column in columns if column not in declared]
        return (*([Inputs(group, tuple(dict.fromkeys(shared)))] if shared else []), *own)


def varies(column: Column) -> bool:
    return column.kind == "opaque" or sum(map(bool, column.counts)) > 1 or column.sd > 0
