"""The features from which holes are predicted, and whose relations the imputed values keep.

An imputation weakens any relation that its model lacks. So beside a line and a bend in each column, the
model has the terms that the analysis chose. Where the outcome or the treatment depends on a(x) × b(z), it
says something of a(x) in proportion to b(z), so their products with b(z) are predictors too. So are their
products with every line, for the many slight products that no search would choose.
"""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, combinations, pairwise
from math import prod
from typing import Literal

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import CAUSE, missed, stayed
from kgraph.data.sources.partitions import Held
from kgraph.data.summed.life_tables import CAUSES, LifeTable, Window, life_tables
from kgraph.imputation.cells import Imputed
from kgraph.imputation.clusters import ClusterMeans
from kgraph.spec.timing import timing_of
from kgraph.terms.shapes import Shape
from kgraph.terms.term import Combination, Features, Product, Term
from kgraph.terms.variables import Calendar, Numbered

# The features of a group share a prior. A cluster's own columns are predicted from its means alone.
Group = Literal["responses", "lines", "chosen", "bends", "products", "cluster"]

_MOST_FURTHER = 300


@dataclass(frozen=True, eq=False)
class Given:
    """Features that no imputation changes."""

    of_rows: Callable[[Rows], Array]  # (rows, width)
    width: int


@dataclass(frozen=True)
class Block:
    """A product of factors, and the columns that it reads."""

    factors: tuple[Shape | Given, ...]
    group: Group
    reads: frozenset[str] = frozenset()

    @classmethod
    def of(cls, group: Group, *factors: Shape | Given) -> "Block":
        shapes = tuple(each for each in factors if isinstance(each, Shape))
        return cls(factors, group, frozenset(column.name for column in Term((shapes,)).columns))

    @property
    def width(self) -> int:
        return prod(each.width for each in self.factors)


@dataclass(frozen=True, eq=False)
class Design:
    blocks: tuple[Block, ...]
    responding: Callable[[Block], bool]  # whether a block reads the outcome or the treatment

    @cached_property
    def spans(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(accumulate((b.width for b in self.blocks), initial=0))]

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    @cached_property
    def responses(self) -> Array:
        return self.features(self.responding)

    def features(self, wanted: Callable[[Block], bool]) -> Array:
        """A mask of the features of some blocks."""
        return np.repeat([wanted(each) for each in self.blocks], [each.width for each in self.blocks])

    def given(self, rows: Rows) -> dict[Given, Array]:
        """Of the rows as they were read, before any cell is filled."""
        factors = dict.fromkeys(f for block in self.blocks for f in block.factors if isinstance(f, Given))
        return {each: each.of_rows(rows) for each in factors}

    def __call__(self, rows: Rows, given: dict[Given, Array]) -> Array:
        """(rows, features)."""
        out = np.empty((len(rows), self.size))
        self.write(out, rows, given, slice(None), None)
        return out

    def write(
        self, out: Array, rows: Rows, given: dict[Given, Array], some: Array | slice, column: str | None
    ) -> None:
        """In `some` of the rows, the blocks that read a `column`, or else all."""
        features = Features(rows[some])
        for block, span in zip(self.blocks, self.spans, strict=True):
            if column is None or column in block.reads:
                values, *rest = (
                    given[each][some] if isinstance(each, Given) else features.shape(each).T
                    for each in block.factors
                )
                for factor in rest:
                    values = (values[:, :, None] * factor[:, None]).reshape(len(values), -1)
                out[some, span] = values


def design_of(
    table: Table, columns: Sequence[Imputed], terms: Sequence[Term], means: ClusterMeans | None
) -> Design:
    arms: list[Shape | Given] = [
        e.lines[0] for e in columns if e.part == "treatment" and not e.codec.field.period
    ]
    outcomes: list[Shape | Given] = [each.lines[-1] for each in columns if each.part == "outcome"]
    outcomes += _of_follow_up(table)
    staying = [*_of_staying(table)]
    blocks = [Block.of("responses", each) for each in (*arms, *outcomes, *staying)]
    blocks += [Block.of("lines", line) for each in columns for line in each.lines]
    if table.weights:
        blocks.append(Block.of("lines", Given(_log_weight, 1)))
    if means:
        blocks += [block for each in columns for block in _of_clusters(each, means)]

    responses = [*arms, *reversed(outcomes)]
    chosen = [shapes for term in terms for shapes in term.products if _can_read(shapes, table)]
    partners = [part for shapes in chosen for part in _partners(shapes, table)]
    further = [Block.of("chosen", outcome, arm) for outcome in outcomes for arm in arms]
    further += [Block.of("chosen", *shapes) for shapes in chosen]
    further += [Block.of("chosen", shape) for shapes in chosen for shape in shapes]
    further += [Block.of("chosen", response, *part) for response in responses for part in partners]

    lines = [each.lines[0] for each in columns if each.part in ("covariate", "by")]
    further += [Block.of("bends", bend) for each in columns for bend in each.bends]
    further += [Block.of("products", each, arm) for each in staying for arm in arms]
    further += [Block.of("products", response, line) for response in responses for line in lines]
    kept, room = {block.factors: block for block in reversed(blocks)}, _MOST_FURTHER
    for block in further:
        if block.factors not in kept and block.width <= room:
            kept[block.factors], room = block, room - block.width
    names = {each.name for each in columns if each.part in ("treatment", "outcome")}
    return Design(tuple(kept.values()), partial(_responds, names, {*outcomes, *staying}))


def _responds(columns: Set[str], factors: Set[Shape | Given], block: Block) -> bool:
    return not (columns.isdisjoint(block.reads) and factors.isdisjoint(block.factors))


def _partners(shapes: Product, table: Table) -> Iterator[Product]:
    """What a product multiplies each shape by that has holes."""
    for others in combinations(shapes, len(shapes) - 1) if len(shapes) > 1 else ():
        left_out = Term((tuple(shape for shape in shapes if shape not in others),))
        if any(column.name in table.holes for column in left_out.columns):
            yield others


def _can_read(shapes: Product, table: Table) -> bool:
    """A view is of use only if all that it reads is known, or a column could come to predict itself."""

    def plain(shape: Shape) -> bool:
        if isinstance(view := shape.variable.view, Combination):
            return all(_can_read(each, table) for term in view.terms for each in term.products)
        name = shape.variable.column.name
        return (
            isinstance(view, Numbered | Calendar | None) and name in table.columns and name != table.cluster
        )

    return all(map(plain, shapes))


def _of_clusters(column: Imputed, means: ClusterMeans) -> Iterator[Block]:
    width = column.lines[0].width
    yield Block((Given(partial(means.of_all, column), width),), "cluster", frozenset([column.name]))
    if (column.codec.holes or column.part in ("treatment", "outcome")) and not means.is_shared(column):
        yield Block.of("lines", Given(partial(means.of_others, column), width))


def _of_staying(table: Table) -> Iterator[Given]:
    """Whether the outcome is seen, or each visit."""
    model = table.request.model
    periods = range(len(model.studied)) if model.is_sequential else ()
    flags = (flag for at in periods for flag in (stayed(at), missed(at)))
    for flag in (None, *flags):
        if flag is None or flag in table.sample.columns:
            given = Given(partial(_flag, flag), 1)
            yield from [given] if np.ptp(given.of_rows(table.sample)) else ()


def _of_follow_up(table: Table) -> Iterator[Given]:
    """How follow-up ended, and Nelson and Aalen's hazards by then (White and Royston 2009)."""
    if (timing := timing_of(table.request.model)) and timing.exit in table.columns:
        window = Window(table.columns[timing.exit], table.columns.get(timing.entry or ""))
        (crude,) = life_tables(replace(table, partitions=Held(table.sample)), window, _one_group).values()
        yield Given(partial(_follow_up, window, crude), 2 * len(CAUSES))


def _follow_up(window: Window, crude: LifeTable, rows: Rows) -> Array:
    spells, hazard = window(rows), crude.nelson_aalen
    exposure = hazard[:, crude.through(spells.exit)] - hazard[:, crude.through(spells.entry)]
    return np.column_stack([rows.columns[CAUSE][:, None] == CAUSES, exposure.T])


def _one_group(rows: Rows) -> Array:
    return np.zeros(len(rows), dtype=int)


def _flag(name: str | None, rows: Rows) -> Array:
    return (rows.columns[name] if name else rows.seen).astype(float)[:, None]


def _log_weight(rows: Rows) -> Array:
    return np.log(rows.weight)[:, None]
