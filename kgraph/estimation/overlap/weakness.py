"""What a weakness of support is, and the tolerances and fits that its checks share."""

from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.counterparts import described
from kgraph.planning.links import Link

ROWS = 2048
RARE = 0.04  # a propensity below this fraction of its average counts as none
MARGIN = 0.25  # standard deviations beyond a column's range, from which a value lies outside it
TOLERATED = {"propensity": 0.10, "dose": 0.25, "target": 0.02}  # shares of a population that may lack support


@dataclass(frozen=True)
class Weakness:
    """Points with weak support. One that is not `grave` is only noted.

    Where some outcomes are seen, a fit's prior says how little it knows of the others. `share` is the part
    of the population at each point for which it has not even that to go on.
    """

    reason: str
    points: Array
    share: Array | float = 0.0
    grave: bool = True


def guessed(share: Array | float, tolerated: float) -> Array:
    return np.asarray(np.clip(2 * (share - tolerated), 0.0, 1.0))


def who(part: Array, rows: Rows, step: Link, nuisances: Nuisances) -> str:
    covariates = [variable for variable in nuisances.adjuster.variables(step.inputs) if not variable.axis]
    return ", " + words if (words := described(part, rows, covariates)) else ""


def held_out(step: Link, nuisances: Nuisances, rows: Rows) -> Array:
    ridge = nuisances.propensity(step)
    return np.asarray(
        (ridge.basis(rows) @ ridge.held_out)[nuisances.pilot.split.fold_of(rows), np.arange(len(rows))]
    )
