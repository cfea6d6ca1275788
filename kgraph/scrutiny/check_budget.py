"""The ranks at which a graph's independences are tested, within the memory budget."""

import os
from collections import Counter
from collections.abc import Sequence

from kgraph._advice import argument, setting
from kgraph.data import Table
from kgraph.data.summed.table import BLOCK_ROWS
from kgraph.errors import LimitError
from kgraph.identification import Independence
from kgraph.planning.budget import candidates, size_of
from kgraph.planning.machine import default_budget
from kgraph.ridge.moments import CHUNK
from kgraph.scrutiny.independence_features import MOST_FEATURES
from kgraph.scrutiny.independence_fits import BUCKETS, MOST_CURVES
from kgraph.scrutiny.independence_scope import Scope
from kgraph.spec import Settings
from kgraph.terms.variables import COVARIATE_SERIES

_RANKS = (16, 32, 64, 128, 256, 512, 1024)
_FIRST_RANK = 128
_FLOAT = 8


def ranks(table: Table, tests: Sequence[Independence], settings: Settings) -> list[int | None]:
    """The ranks to try in turn, where None is the exact solution."""
    budget = settings.memory_bytes or default_budget()
    products = _most_products(table, tests)

    def memory(rank: int | None) -> int:
        centres = min(rank or table.n, table.n)
        size = centres + len(table.columns) + COVARIATE_SERIES.count * min(len(table.columns), MOST_CURVES)
        blocks = -(-table.n // BLOCK_ROWS)
        copies = 1 if blocks == 1 else 1 + min(blocks, 2 * (os.cpu_count() or 1))
        fit = (settings.folds * copies + 8) * size**2 + size * (min(candidates(centres), table.n) + 4 * CHUNK)
        return _FLOAT * (fit + products * (copies * min(table.n_units, BUCKETS) + 2 * min(table.n, CHUNK)))

    chosen: list[int | None]
    if settings.solver == "exact":
        chosen, way_out = [None], f"Use {argument('solver', 'lowrank')}"
    elif settings.rank is not None:
        chosen, way_out = [max(settings.rank // 2, 1), settings.rank], "Lower 'rank' or leave it out"
    else:
        top = max((rank for rank in _RANKS if memory(rank) <= budget), default=0) or _RANKS[0]
        first = min(_FIRST_RANK, max(top // 2, _RANKS[0]))
        chosen = [rank for rank in _RANKS if first <= rank <= top and (rank == first or rank < 2 * table.n)]
        way_out = "Test fewer or narrower nodes"
    if (peak := memory(chosen[-1])) > budget:
        what = f"rank {chosen[-1]}" if chosen[-1] else f"{argument('solver', 'exact')} on {table.n:,} rows"
        raise LimitError(
            f"This check needs about {size_of(peak)} with {what}, past the memory budget of "
            f"{size_of(budget)}. {way_out}, or raise {setting('memory')}."
        )
    return chosen


def _most_products(table: Table, tests: Sequence[Independence]) -> int:
    """A bound on the products of features that are summed in one pass."""

    def width(name: str) -> int:
        node = Scope(table).node(name)
        if node.spec is not None or len(node.columns) > 1:
            return MOST_FEATURES
        return min(max(len(node.columns[0].levels), 4), MOST_FEATURES)

    products: Counter[object] = Counter()
    for test in tests:
        products[frozenset(test.given), test.seen_only, test.past] += width(test.left) * width(test.right)
    return max(products.values(), default=0)
