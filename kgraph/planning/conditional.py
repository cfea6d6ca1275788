"""The chains behind predictions, whose first link reads nothing but a row's baseline and a held treatment."""

from dataclasses import replace

from kgraph._advice import either
from kgraph.errors import SpecError
from kgraph.planning.grids import Grid
from kgraph.planning.links import Link, Read
from kgraph.planning.lowering import Query
from kgraph.planning.rules import Fixed
from kgraph.planning.steps import Chain
from kgraph.spec import LATE, Distribution, PerUnit, Sensitivity, Slope, Subgroups


def conditional(query: Query) -> tuple[Chain, ...]:
    """Each of the query's chains, on a grid without the axes that only choose a population."""
    found = query.identification
    estimand = found.mean if isinstance(found.mean, PerUnit | Subgroups) else found.estimand
    if isinstance(estimand, LATE | Distribution | Sensitivity | Slope | PerUnit | Subgroups):
        raise SpecError(
            f"A fit predicts a new row's mean under each treatment, which a {type(estimand).__name__} is "
            f"not. Fit a mean such as ATE, and get the {type(estimand).__name__} from "
            f"{either('kg.estimate', 'a run without --fit')}."
        )
    grid = Grid(tuple(axis for axis in query.grid.axes if axis.role not in ("received", "by")))
    return tuple(_on_the_baseline(replace(chain, grid=grid)) for chain in query.means)


def _on_the_baseline(chain: Chain) -> Chain:
    """Rules and the front door read a row's own treatment, so one more link averages that out."""
    first = chain.first
    if first.embedded:
        return replace(chain, first=Link(first.inputs, first.sample, reads=(Read(chain.regression),)))
    rules = chain.rules
    if first.knots:
        (axis,) = chain.grid.axes
        rules = tuple(Fixed(((axis.column.name, value),)) for value in axis.stored.tolist())
    if not rules:
        return chain
    read = Read(first, rules, parts=((chain.part, chain.part),))
    inputs = tuple(item for item in first.inputs if item.group != "treatment")
    return replace(chain, first=Link(inputs, "source", reads=(read,)), rules=())
