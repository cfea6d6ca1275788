"""The mean under each treatment as a function of the baseline, with deviations that have its covariance.

Each coefficient of a chain's first link is a linear functional, so the forward pass that serves a population
serves them too: it gives the sandwich of every link, and the bias that each link's prior expects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.sums import add
from kgraph.errors import LimitError
from kgraph.estimation.fit.fits import Fits
from kgraph.estimation.fit.links import Link, in_order
from kgraph.estimation.intervals.covariance import scaled
from kgraph.estimation.intervals.influence import influence
from kgraph.estimation.intervals.sketch import Sketcher
from kgraph.estimation.readout.forward import of_link
from kgraph.planning.budget import size_of
from kgraph.planning.grids import MOST_VALUES
from kgraph.planning.samples import SampleName, table_of
from kgraph.planning.steps import HISTORY, Chain
from kgraph.results.gaussian import frame
from kgraph.ridge.basis import Design

OWN = ("by", *HISTORY)  # the groups that a new row supplies
_LEADING, _RANDOM = 128, 64  # directions of the covariance that are kept exactly, and that stand for the rest
_PROBES, _PROBED_VALUES = 256, 4096
_LOST = 1e-3  # of a deviation, in summing up a long grid by a few modes


@dataclass(frozen=True, eq=False)
class Surface:
    """The design is a product of each point's `held` part and a row's own."""

    basis: Design
    held: Array  # (points, size)
    strands: Array  # (points,)
    level: Array  # (strands, outputs)
    coefficients: Array  # (size, strands, outputs)
    errors: Array  # (draws, size, strands, outputs)
    centre: Array  # (size,) a typical row's own part
    modes: Array  # (points, few), which span how the deviations of two rows differ along the grid
    noise: float
    misfit: Array  # (outputs,) the variance of what no term follows, which is taken to be alike at all points

    def __call__(self, rows: Rows) -> tuple[Array, Array]:
        """(rows, points, outputs) means, and (draws, rows, points, outputs) deviations."""
        own, (means, typical, moved) = self.basis.part(rows, OWN), self._folded
        deviations = np.tensordot(np.tensordot(own - self.centre, moved, 1), self.modes.T, 1) + typical
        common = deviations.mean(axis=-1, keepdims=True)
        deviations += common * (
            np.sqrt(1 + self.misfit[:, None] / (common.var(1, ddof=1, keepdims=True) + 1e-300)) - 1
        )
        return np.tensordot(own, means, 1) + self.level[self.strands], deviations.transpose(1, 0, 3, 2)

    @cached_property
    def _folded(self) -> tuple[Array, Array, Array]:
        """Coefficients with the held part folded in: of the means, and of the deviations by mode."""
        typical = np.stack([self.deviations(self.centre[None], at)[:, 0] for at in range(len(self.held))], -1)
        moved = np.zeros((self.basis.size, len(self.errors), self.level.shape[1], self.modes.shape[1]))
        for strand in np.unique(self.strands):
            shapes = self.held[self.strands == strand].T @ self.modes[self.strands == strand]
            moved += self.errors[:, :, strand].swapaxes(0, 1)[..., None] * shapes[:, None, None]
        return self.held.T[:, :, None] * self.coefficients[:, self.strands], typical, moved

    def deviations(self, own: Array, point: int) -> Array:
        """(draws, rows, outputs), at one point."""
        return np.tensordot(own * self.held[point], self.errors[:, :, self.strands[point]], (1, 1)).swapaxes(
            0, 1
        )


def surfaces(chains: Sequence[Chain], fits: Fits, rng: np.random.Generator) -> tuple[Surface, ...]:
    """One for each chain. Their draws are joint."""
    links, probes = [fits.link(chain.first) for chain in chains], fits.tables["source"].sample[:_PROBES]
    _check_size(links, fits)
    factors = _joined([_errors(link, chain, fits) for link, chain in zip(links, chains, strict=True)])
    found = [_surface(*each, fits, probes) for each in zip(links, chains, factors, strict=True)]
    mixing = _mixing(found, probes, rng)
    return tuple(_with_modes(replace(s, errors=np.tensordot(mixing, s.errors, 1)), probes) for s in found)


def _check_size(links: Sequence[Link], fits: Fits) -> None:
    blueprint = fits.nuisances.blueprint
    rows = Sketcher.of(fits.tables["source"], MOST_VALUES, 0).buckets
    rows += sum(each.ridge.basis.size * len(each.target.visits) for each in in_order(links).values())
    needed = (
        8 * 4 * rows * sum(link.ridge.basis.size * link.target.strands * link.target.width for link in links)
    )
    if needed > blueprint.solver.budget:
        raise LimitError(
            f"Predictions at so many points need about {size_of(needed)}, past the memory budget of "
            f"{size_of(blueprint.solver.budget)}. Give fewer points in 'at', or more 'memory'."
        )


def _errors(first: Link, chain: Chain, fits: Fits) -> tuple[dict[SampleName, Array], Array]:
    """Sketches and a factor for bias, each (any, strands × size, outputs), of the link's coefficients."""
    size, strands, outputs = first.ridge.basis.size, first.target.strands, slice(chain.outputs)
    rule, noise, bias = np.arange(strands).repeat(size), dict[SampleName, Array](), []
    demands = {(first.key, chain.visit): np.tile(np.eye(size), (strands, 1))}
    for link in in_order([first]).values():
        if not (own := {visit: u for (key, visit), u in demands.items() if key == link.key}):
            continue
        ridge, sample = link.ridge.predicting, link.step.sample
        representers = {visit: ridge.representer(u) for visit, u in own.items()}
        contribute = partial(of_link, link, representers, rule, outputs, fits.holds_out(sample))
        sketcher = Sketcher.of(fits.tables[sample], MOST_VALUES, fits.nuisances.blueprint.seed)
        shape = len(rule), chain.outputs
        found = influence(fits.tables[sample], fits.split, contribute, shape, sketcher, link.step.seen_only)
        demands, noise = add(demands, found.sums.demands), add(noise, {table_of(sample): found.sketch})
        for visit, u in own.items():
            bias.append(
                scaled(ridge.bias(u), np.sqrt(link.of(visit, ridge.noise)[link.strand(rule), outputs]))
            )
    return noise, np.concatenate(bias)


def _joined(errors: Sequence[tuple[dict[SampleName, Array], Array]]) -> Iterator[Array]:
    """Factors with the same rows. The chains share their units, and each has a bias of its own."""
    for noise, own in errors:
        biases = (own if bias is own else np.zeros((len(bias), *own.shape[1:])) for _, bias in errors)
        yield np.concatenate([*noise.values(), *biases])


def _surface(link: Link, chain: Chain, factor: Array, fits: Fits, probes: Rows) -> Surface:
    basis, points, last = link.ridge.basis, chain.grid.held, fits.link(chain.regression)
    return Surface(
        basis,
        basis.part(points.rows, ("treatment",))[points.index],
        link.strand(chain.strands),
        link.of(chain.visit, link.offset),
        link.coefficients(chain.visit),
        factor.reshape(len(factor), -1, basis.size, chain.outputs).swapaxes(1, 2),
        basis.part(probes[:1], OWN)[0],
        np.eye(chain.grid.size),
        float(last.ridge.error.mean()),
        np.sum([each.of(chain.visit, each.ridge.misfit).mean(axis=0) for each in {link, last}], axis=0),
    )


def _mixing(found: Sequence[Surface], probes: Rows, rng: np.random.Generator) -> Array:
    """(draws, rows of the factors): it keeps what moves means and effects most, and the rest on average."""
    count = len(found[0].errors)
    if count <= _LEADING + _RANDOM:
        return frame(max(count, 2) + 1, count, rng)
    probed = []
    for surface in found:
        points = np.unique(np.linspace(0, len(surface.held) - 1, 8).astype(int))
        rows = max(_PROBED_VALUES // (2 * len(points) * len(found) * surface.level.shape[1]), 16)
        own = surface.basis.part(probes[:rows], OWN)
        means = np.stack([surface.deviations(own, point) for point in points], axis=-1)
        probed += [each.reshape(count, -1) for each in (means, means[..., 1:] - means[..., :1])]
    values = np.hstack(probed)
    values /= np.linalg.norm(values, axis=0) + 1e-300
    leading = np.linalg.qr(
        values @ (values.T @ (values @ rng.standard_normal((values.shape[1], _LEADING))))
    ).Q
    rest = rng.standard_normal((_RANDOM, count)) / np.sqrt(_RANDOM)
    kept: Array = np.vstack([leading.T, rest - rest @ leading @ leading.T])
    return frame(len(kept) + 1, len(kept), rng) @ kept


def _with_modes(surface: Surface, probes: Rows) -> Surface:
    own = surface.basis.part(probes[:64], OWN) - surface.centre
    moved = np.array([surface.deviations(own, point).ravel() for point in range(len(surface.held))])
    sizes, modes = np.linalg.eigh(moved @ moved.T)
    return replace(surface, modes=modes[:, (sizes >= _LOST**2 * sizes[-1]) | (len(sizes) <= 4)])
