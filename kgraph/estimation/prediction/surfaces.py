"""The mean under each treatment as a function of the baseline, with deviations that have its covariance.

Each coefficient of a chain's first link is a linear functional, so the forward pass that serves a population
serves them too: it gives the sandwich of every link, and the bias that each link's prior expects.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kgraph._advice import argument, setting
from kgraph.data import Array, Rows
from kgraph.errors import LimitError
from kgraph.estimation.estimate.aipw import add_weighted_residuals
from kgraph.estimation.estimate.estimate import compact
from kgraph.estimation.estimate.influence import Passes
from kgraph.estimation.estimate.tally import Tally
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.links.fitted import FittedLink, in_reading_order
from kgraph.estimation.links.readings import UnderRules
from kgraph.estimation.weights.representers import Representers
from kgraph.planning.budget import buckets, size_of
from kgraph.planning.grids import MOST_VALUES
from kgraph.planning.links import HISTORY, Part
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Chain
from kgraph.results.gaussian import frame
from kgraph.ridge.basis import Design
from kgraph.ridge.linearised import AtPoints, Linearised

OWN = ("by", *HISTORY)  # the groups that a new row supplies
_LEADING, _RANDOM = 128, 64  # directions of the covariance that are kept exactly, and that stand for the rest
_PROBES, _PROBED_VALUES = 256, 4096
_LOST = 1e-3  # of a deviation, in summing up a long grid by a few modes


@dataclass(frozen=True, eq=False)
class Surface:
    """The design is a product of each point's `held` part and a row's own."""

    basis: Design | AtPoints
    held: Array  # (points, size)
    rule: Array  # (points,) each one's position on the axis of rules
    level: Array  # (rules, outputs)
    coefficients: Array  # (size, rules, outputs)
    errors: Array  # (draws, size, rules, outputs)
    centre: Array  # (size,) a typical row's own part
    modes: Array  # (points, few), which span how the deviations of two rows differ along the grid
    noise: float
    lack_of_fit: (
        Array  # (outputs,) the variance of what no term follows, which is taken to be alike at all points
    )

    def __call__(self, rows: Rows) -> tuple[Array, Array]:
        """(rows, points, outputs) means, and (draws, rows, points, outputs) deviations."""
        own, (means, typical, moved) = self.basis.part(rows, OWN), self._folded
        # The rows come last in memory, where the sums over draws and points run fastest.
        deviations = self.modes @ np.tensordot(moved, own - self.centre, (0, 1)) + typical[..., None]
        common = deviations.mean(axis=2, keepdims=True)
        widening = np.sqrt(1 + self.lack_of_fit[:, None, None] / (common.var(axis=0, ddof=1) + 1e-300))
        deviations += common * (widening - 1)
        return np.tensordot(own, means, 1) + self.level[self.rule], deviations.transpose(0, 3, 2, 1)

    @cached_property
    def _folded(self) -> tuple[Array, Array, Array]:
        """Coefficients with the held part folded in: of the means, and of the deviations by mode."""
        typical = np.stack([self.deviations(self.centre[None], at)[:, 0] for at in range(len(self.held))], -1)
        moved = np.zeros((self.basis.size, len(self.errors), self.level.shape[1], self.modes.shape[1]))
        for rule in np.unique(self.rule):
            shapes = self.held[self.rule == rule].T @ self.modes[self.rule == rule]
            moved += self.errors[:, :, rule].swapaxes(0, 1)[..., None] * shapes[:, None, None]
        return self.held.T[:, :, None] * self.coefficients[:, self.rule], typical, moved

    def deviations(self, own: Array, point: int) -> Array:
        """(draws, rows, outputs), at one point."""
        return np.tensordot(own * self.held[point], self.errors[:, :, self.rule[point]], (1, 1)).swapaxes(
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


def _check_size(links: Sequence[FittedLink], fits: Fits) -> None:
    blueprint = fits.blueprint
    rows = buckets(fits.tables["source"].n_units, MOST_VALUES)
    rows += sum(each.ridge.basis.size * len(each.target.parts) for each in in_reading_order(links).values())
    needed = (
        8
        * 4
        * rows
        * sum(link.ridge.basis.size * link.target.n_rules * link.target.n_outputs for link in links)
    )
    if needed > blueprint.solver.budget:
        raise LimitError(
            f"Predictions at so many points need about {size_of(needed)}, past the memory budget of "
            f"{size_of(blueprint.solver.budget)}. Give fewer points in {argument('at')}, or raise "
            f"{setting('memory')}."
        )


def _errors(first: FittedLink, chain: Chain, fits: Fits) -> tuple[Mapping[SampleName, Array], Array]:
    """Sketches and a factor for bias, each (any, rules × size, outputs), of the link's coefficients."""
    size, n_rules = first.ridge.basis.size, first.target.n_rules
    each_coefficient = Tally({(first.key, chain.part): np.tile(np.eye(size), (n_rules, 1))})
    passes = replace(Passes.of(chain, fits), rule=np.arange(n_rules).repeat(size), cells=MOST_VALUES)
    uncorrected = Representers(UnderRules(first, np.arange(n_rules)), corrects=False)
    tally = add_weighted_residuals(each_coefficient, uncorrected, passes)
    return tally.sketches, compact(np.concatenate(tally.bias))


def _joined(errors: Sequence[tuple[Mapping[SampleName, Array], Array]]) -> Iterator[Array]:
    """Factors with the same rows. The chains share their units, and each has a bias of its own."""
    for noise, own in errors:
        biases = (own if bias is own else np.zeros((len(bias), *own.shape[1:])) for _, bias in errors)
        yield np.concatenate([*noise.values(), *biases])


def _surface(link: FittedLink, chain: Chain, factor: Array, fits: Fits, probes: Rows) -> Surface:
    points, last, size = chain.grid.held, fits.link(chain.regression), link.ridge.basis.size
    basis: Design | AtPoints = link.ridge.basis
    if isinstance(basis, Linearised):
        basis = AtPoints(basis.features_of, basis.model, basis.n_targets, dict(points.rows.columns))
        held = np.eye(len(points)).repeat(size, axis=1)
    else:
        held = basis.part(points.rows, ("treatment",))
    copies = held.shape[1] // size
    return Surface(
        basis,
        held[points.index],
        link.own_rule(chain.rule_of_point),
        np.zeros((link.target.n_rules, chain.outputs)),
        np.tile(link.coefficients(chain.part), (copies, 1, 1)),
        np.tile(factor.reshape(len(factor), -1, size, chain.outputs).swapaxes(1, 2), (1, copies, 1, 1)),
        basis.part(probes[:1], OWN)[0],
        np.eye(chain.grid.size),
        float(last.ridge.error.mean()),
        np.sum([_lack_of_fit(each, chain.part) for each in {link, last}], axis=0),
    )


def _lack_of_fit(link: FittedLink, part: Part) -> Array:
    """A fit that spends f degrees of freedom on an unknown function leaves about f σ² of it unexplained."""
    ridge = link.ridge
    spent = ridge.freedom[ridge.basis.columns(lambda term: term.approximates)].sum()
    return np.asarray(spent * link.target.select(part, ridge.noise).mean(axis=0) / ridge.rows)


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
