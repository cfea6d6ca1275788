"""What the estimate's loop is handed: a reading of the first link, and weights for every link."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from kgraph.data import Array, Rows
from kgraph.estimation.links.fitted import FittedLink, Reading
from kgraph.planning.links import Part

RowWeights = Callable[[int, Rows], Array]  # from a fold and its rows to (rows, points)


class Weighted(NamedTuple):
    """A link's weights on some rows."""

    by_part: Mapping[Part, Array]  # each (rows, points)
    met: Array | float = 0.0  # Σ weight × design, where no formula gives it
    censored: int = 0

    @property
    def total(self) -> Array:
        first, *others = self.by_part.values()
        return sum(others, first)


class LinkSums(NamedTuple):
    """What a link's pass over its rows adds up."""

    correction: Array  # (points, outputs) Σ weight × residual
    squares: dict[Part, Array]  # (points or 1, outputs) of the noise, under the sampling weights
    met: Array | float
    censored: int


class LinkWeights(Protocol):
    @property
    def demands(self) -> Mapping[Part, Array]:
        """Those that the weights are meant to meet."""

    @property
    def share(self) -> Array | float:
        """Of each point's population, the share that reads the link, such as those who have had no event.

        A row's weight in the whole chain is that share of its weight in the link. So a link with few rows
        need not make a small sample, as in Greenwood's variance and Peto's effective size.
        """

    def __call__(self, fold: int, rows: Rows, design: Array) -> Weighted:
        """They include the rows' sampling weights."""

    def rank_sensitive_demands(self, sums: LinkSums) -> Mapping[Part, Array]:
        """The demands through which a change in the link's rank would move the estimate."""

    def bias(self, sums: LinkSums, rule: Array) -> Array:
        """(any, points, outputs): a factor of the expected square of what the weights leave unbalanced."""


class Weighting(Protocol):
    @property
    def corrects(self) -> bool:
        """Whether the weighted residuals join the estimate. If not, they only give its variance."""

    def reading(self, fold: int) -> Reading:
        """The first link, as the rows of a fold read it."""

    def weights(self, link: FittedLink, demands: Mapping[Part, Array]) -> LinkWeights: ...
