"""Which kernel a set of columns gets under each tuning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kgraph.data.partition import Partition
from kgraph.data.rows import Array, Column, Rows
from kgraph.kernels.coordinates import Coordinate, Coordinates
from kgraph.kernels.custom import UserFactor
from kgraph.kernels.factors import Affine, Blend, Equality, Factor, Stationary
from kgraph.kernels.product import Kernel
from kgraph.kernels.profiles import Profile
from kgraph.spec import Custom, Gaussian, Indicator, KernelSpec, Linear, Matern


@dataclass(frozen=True)
class Inputs:
    """Columns that share a factor. `axis` marks a column that results are drawn against.

    The last four fields are about a treatment.
    """

    group: str
    columns: tuple[Column, ...]
    spec: KernelSpec | None = None
    axis: bool = False
    randomised: bool = False
    strata: Partition | None = None  # of its allocation
    subgroups: tuple[Partition, ...] = ()  # within each of which its effect is asked for
    linear: bool = False  # whether it enters only as a line, whose coefficient is asked for

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def is_arms(self) -> bool:
        return self.axis and self.columns[0].kind == "discrete"


def paper_kernel(inputs: Sequence[Inputs], sample: Rows) -> Kernel:
    """Indicators for labels and arms, and for numbers Gaussians whose lengthscale is the median distance."""
    return _product([(item.group, factor) for item in inputs for factor in _as_declared(item, sample)])


def learnable_kernel(inputs: Sequence[Inputs], sample: Rows) -> Kernel:
    """A product of blends, its parameters at the centre of their prior."""
    return _product([(item.group, blend) for item in inputs for blend in _blends(item, sample)])


def widest(start: Kernel, kernels: Sequence[Kernel]) -> Kernel:
    """`start`, seeing each of its columns as sharply as the sharpest of the learned `kernels` does."""
    factors = []
    for factor in start.factors:
        twins = [twin for kernel in kernels for twin in kernel.factors if twin.names == factor.names]
        factors.append(factor.with_parameters(np.max([_unit_scale(twin) for twin in twins], axis=0)))
    return Kernel(tuple(factors), start.groups)


def _unit_scale(factor: Factor) -> Array:
    """A blend's parameters, rescaled so that its varying part has variance 1."""
    assert isinstance(factor, Blend)
    if factor.line is None:
        return replace(factor, height=1.0).parameters
    assert isinstance(factor.bump, Stationary)
    variance = factor.line.weights.sum() + factor.height * min(factor.bump.weights.sum(), 1.0)
    line = replace(factor.line, weights=factor.line.weights / variance)
    return replace(factor, line=line, height=factor.height / variance).parameters


def _product(factors: list[tuple[str, Factor]]) -> Kernel:
    return Kernel(tuple(factor for _, factor in factors), tuple(group for group, _ in factors))


def _blends(item: Inputs, sample: Rows) -> Iterator[Blend]:
    # The more columns there are, the less any one of them is expected to matter.
    weights = np.full(len(item.columns), 0.5 / len(item.columns) ** 1.5)
    match item.spec:
        case None if not item.is_arms:
            bump = Stationary(Coordinates.warped(item.columns, sample), weights, free=True)
            yield Blend(bump, Affine(Coordinates.plain(item.columns), weights, free=True))
        case Gaussian(lengthscale=None) | Matern(lengthscale=None):
            yield Blend(Stationary(_measured(item.columns), weights, True, _profile(item.spec)))
        case _:
            yield from map(Blend, _as_declared(item, sample))


def _as_declared(item: Inputs, sample: Rows) -> Iterator[Factor]:
    match item.spec:
        case Custom():
            yield UserFactor.checked(item.spec, item.names, sample)
        case Indicator():
            yield from map(Equality, item.columns)
        case Linear():
            yield Affine(_measured(item.columns), np.ones(len(item.columns)))
        case Gaussian() | Matern():
            yield _stationary(item.columns, item.spec.lengthscale, _profile(item.spec), sample)
        case None:
            labels = [column for column in item.columns if column.nominal or item.is_arms]
            yield from map(Equality, labels)
            if numbers := [column for column in item.columns if column not in labels]:
                yield _stationary(numbers, None, Profile(), sample)


def _measured(columns: Sequence[Column]) -> Coordinates:
    """A kernel that the user asks for measures numbers as numbers, even those declared discrete."""
    return Coordinates.plain([replace(c, nominal=False) if c.high > c.low else c for c in columns])


def _profile(spec: Gaussian | Matern) -> Profile:
    return Profile(spec.nu) if isinstance(spec, Matern) else Profile()


def _stationary(
    columns: Sequence[Column], lengthscale: float | None, profile: Profile, sample: Rows
) -> Stationary:
    coordinates = _measured(columns)
    lengths = [_length(item, lengthscale, sample) for item in coordinates.items]
    return Stationary(coordinates, np.array(lengths) ** -2.0, profile=profile)


def _length(coordinate: Coordinate, lengthscale: float | None, sample: Rows) -> float:
    """A lengthscale in the column's units, or else its median distance, in the units of its coordinate."""
    if lengthscale is not None:
        return max(lengthscale / coordinate.scale, 1e-100)  # so that its inverse square is finite
    return median_distance(coordinate(sample)[:, 0]) if coordinate.width == 1 else 1.0


def median_distance(values: Array) -> float:
    """The median of |a − b| over pairs; where that is 0, over pairs that differ. O(n log n) by bisection."""
    x = np.sort(values)
    if x[0] == x[-1]:
        return 1.0
    pairs = len(x) * (len(x) - 1) // 2

    def within(distance: float) -> int:
        return int(np.searchsorted(x, x + distance, side="right").sum()) - pairs - len(x)

    def smallest(rank: int) -> float:
        low, high = 0.0, 2 * float(x[-1] - x[0])
        while high - low > 1e-14 * high and high > 1e-30:
            low, high = (low, middle) if within(middle := (low + high) / 2) > rank else (middle, high)
        return high

    ties = within(0.0)
    skipped = ties if ties > pairs // 2 else 0
    middle = {skipped + (pairs - skipped - 1) // 2, skipped + (pairs - skipped) // 2}
    return float(np.mean([smallest(rank) for rank in middle]))
