"""From the links that a plan declares to their targets and readings, given the fits of later links."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.rows import Gate
from kgraph.estimation.links.embedding import Embedding, embedded_features
from kgraph.estimation.links.fitted import Addend, LinkOf, Reading, Target
from kgraph.estimation.links.jumps import Jump, Move
from kgraph.estimation.links.mixtures import AtKnots, Mixture
from kgraph.estimation.links.readings import UnderRules
from kgraph.estimation.links.readouts import Readers
from kgraph.planning.grids import Points
from kgraph.planning.links import FeaturesOf, Link, Part, Read
from kgraph.planning.rules import AS_OBSERVED
from kgraph.planning.steps import Chain
from kgraph.ridge.moments import Targets

_PROBES = 32  # rows on which an embedding's modes are judged


def target_of(step: Link, link_of: LinkOf, readers: Readers) -> Target:
    gated: dict[Part, list[tuple[Targets, Gate]]] = defaultdict(list)
    for each in step.observed:
        if isinstance(each.readout, FeaturesOf):
            values = embedded_features(each.readout, link_of)
        else:
            values = readers(each.readout, step.sample).targets
        gated[each.part].append((values, each.gate))
    observed: dict[Part, Targets] = {part: partial(_gated_sum, each) for part, each in gated.items()}
    addends = tuple(
        Addend(_reading(read, link_of), read.pairs, read.gate, readers(read.factor, step.sample).targets)
        for read in step.reads
    )
    if step.reads:
        n_outputs = link_of(step.reads[0].link).target.n_outputs
    else:
        n_outputs = observed[step.parts[0]](readers.tables[step.sample].sample[:1]).shape[1]
    return Target(step.n_rules, step.parts, n_outputs, observed, addends)


def _gated_sum(addends: Sequence[tuple[Targets, Gate]], rows: Rows) -> Array:
    gated = [values(rows) * rows.pass_(gate)[:, None] if gate else values(rows) for values, gate in addends]
    return np.asarray(sum(gated[1:], gated[0]))


def _reading(read: Read, link_of: LinkOf) -> Reading:
    plain = UnderRules.of(link_of(read.link), read.rules)
    if read.link.knots:
        return Mixture(plain, read.link.knots)
    if read.knots:
        return AtKnots(plain)
    moves = []
    for past in read.jump:
        link = link_of(past.link)
        moves.append(Move(past, UnderRules.of(link, read.rules), UnderRules.of(link, [AS_OBSERVED])))
    return Jump(plain, tuple(moves)) if moves else plain


def first_reading(chain: Chain, link_of: LinkOf, sample: Rows) -> Reading:
    """A chain's first link, read at the held points of its grid. `sample` holds some rows of the source."""
    held = chain.grid.held
    if chain.first.embedded:
        corrected = chain.weights is not None
        return Embedding.of(chain.first, link_of, held, chain.slope, sample[:_PROBES], corrected=corrected)
    link = link_of(chain.first)
    later = np.zeros(len(held), dtype=int)
    later[held.index] = link.own_rule(chain.rule_of_point)
    if chain.rules:
        plain = UnderRules(link, later, chain.rules)
    else:
        plain = UnderRules.at_points(link, later, held.rows, chain.slope)
    return Mixture(plain, chain.first.knots) if chain.first.knots else plain


def reading_at(step: Link, link_of: LinkOf, held: Rows) -> Reading:
    """A link, read with its held columns as they are in each of a few rows."""
    if step.embedded:
        return Embedding.of(step, link_of, Points(held, np.arange(len(held))), None, held, corrected=False)
    plain = UnderRules.at_points(link_of(step), np.zeros(len(held), dtype=int), held)
    return Mixture(plain, step.knots) if step.knots else plain
