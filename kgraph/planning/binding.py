"""A formula, period by period, in the columns of a table."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from kgraph.data import Column, Table
from kgraph.identification import Identification
from kgraph.identification.formula import (
    Derivative,
    FollowUpLaw,
    Integral,
    Population,
    Recursion,
    Regression,
    Tilt,
)
from kgraph.kernels.choice import Inputs
from kgraph.planning.samples import Tables
from kgraph.spec import Model, Policy, ReferenceBased
from kgraph.spec.periods import Period


def as_periods(identification: Identification) -> tuple[Recursion, FollowUpLaw | None]:
    """Any formula period by period, and the law of a dynamic one's follow-up.

    The dynamic formula is two periods: one with the treatment, and one in which people leave.
    """
    tree = identification.tree
    if isinstance(tree, Recursion):
        return tree, None
    main = tree.body if isinstance(tree, Derivative) else tree.mean if isinstance(tree, Tilt) else tree
    inner, law = (main.body.body, main.body.law) if isinstance(main.body, Integral) else (main.body, None)
    assert isinstance(inner, Regression)
    assert isinstance(main.law, Population)
    assert not isinstance(law, Population)
    periods = [Period("", inner.treatment, None, inner.baseline)]
    if law:
        periods.append(Period("", None, None, (*inner.baseline, *inner.followup)))
    periods[-1] = replace(periods[-1], selection=inner.selection, outcomes=(inner.outcome,))
    return Recursion(tuple(periods), main.law, inner.by), law


@dataclass(frozen=True, eq=False)
class Binding:
    """Unless it is `adjusted`, its links see no covariates, though rules still read them."""

    identification: Identification
    tables: Tables
    adjusted: bool = True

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

    @property
    def policy(self) -> Policy | None:
        return mean if isinstance(mean := self.identification.mean, Policy) else None

    @property
    def in_paper(self) -> bool:
        """Whether the paper has an estimator for it: one period, a fixed treatment, dropout at random."""
        imputed = isinstance(self.identification.estimand, ReferenceBased)
        return not (self.model.is_sequential or self.policy or imputed)

    def columns(self, node: str) -> tuple[Column, ...]:
        return tuple(self.table.columns[name] for name in self.model[node].columns)

    @cached_property
    def treatments(self) -> list[tuple[Column, ...]]:
        return [self.columns(period.treatment) for period in self.tree.periods if period.treatment]

    @cached_property
    def outcomes(self) -> list[tuple[Column, ...]]:
        return [self.columns(name) for period in self.tree.periods for name in period.outcomes]

    @property
    def varying(self) -> bool:
        return len(self.treatments) > 1

    @cached_property
    def held(self) -> tuple[Inputs, ...]:
        """The first treatment, then a CATE's column."""
        model, by = self.model, self.tree.by
        doses = [Inputs("treatment", (c,), model.treatment.kernel, axis=True) for c in self.treatments[0]]
        owners = [model[name] for name in self.tree.periods[0].history if by in model[name].columns]
        return (*doses, *(Inputs("by", (self.table.columns[str(by)],), n.kernel, axis=True) for n in owners))

    def inputs(self, group: str, nodes: Collection[str]) -> tuple[Inputs, ...]:
        """Nodes with a kernel of their own stand alone; the other columns share the default."""
        shared: list[Column] = []
        own = []
        for node in map(self.model.__getitem__, nodes):
            if not (self.adjusted or node.role == "treatment"):
                continue
            # Nobody at risk has had an event, so of one there is only the mark of any gap.
            idle = (self.tree.by, *node.columns * (node.name in self.model.events))
            columns = [c for c in self.table.of(node.name) if c.name not in idle and varies(c)]
            declared = tuple(c for c in columns if node.kernel is not None and c.name in node.columns)
            if declared:
                own.append(Inputs(group, declared, node.kernel))
            shared += [column for column in columns if column not in declared]
        return (*([Inputs(group, tuple(dict.fromkeys(shared)))] if shared else []), *own)


def varies(column: Column) -> bool:
    return column.kind == "opaque" or sum(map(bool, column.counts)) > 1 or column.sd > 0
