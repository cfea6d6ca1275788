"""The checked arguments of one report."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from kgraph.data import Table
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.lowering import Query
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.scales import Scale
from kgraph.spec import Estimand, Model, Sensitivity, Settings


@dataclass(frozen=True)
class Study:
    blueprint: Blueprint
    level: float
    data: Any
    target: Any
    reference: Any
    scale: Scale
    checks: bool
    test: Hypothesis

    @property
    def table(self) -> Table:
        return self.blueprint.tables["source"]

    @property
    def model(self) -> Model:
        return self.table.request.model

    @property
    def queries(self) -> Mapping[str, Query]:
        return self.blueprint.queries

    @property
    def estimands(self) -> dict[str, Estimand]:
        return {name: query.identification.estimand for name, query in self.queries.items()}

    @property
    def main(self) -> str:
        """The name of the main analysis: the first that is no sensitivity analysis."""
        plain = (name for name, each in self.estimands.items() if not isinstance(each, Sensitivity))
        return next(plain, next(iter(self.queries)))

    @property
    def compares(self) -> bool:
        """Whether any estimand sets the treatment."""
        return any(query.grid.axes or query.means[0].per_unit for query in self.queries.values())

    @property
    def settings(self) -> Settings:
        return self.blueprint.settings

    @property
    def seed(self) -> int:
        return self.blueprint.seed

    @property
    def design(self) -> dict[str, Any]:
        """The keywords that every fit takes."""
        return self.table.request.design.keywords | {"rng": self.seed, "settings": self.settings}

    def informative(self, nodes: Iterable[str]) -> list[str]:
        return [node for node in nodes if node not in self.table.schema.vacant]

    def titles(self, *nodes: str) -> list[str]:
        """What readers know these nodes' columns as. A long table's are named once, not by visit."""
        codecs = self.table.schema.codecs
        found = (
            codecs[name]
            for node in self.informative(nodes)
            for name in self.model[node].columns
            if name in codecs
        )
        return list(dict.fromkeys(codec.column.label or codec.field.stored for codec in found))
