"""Each fit behind an estimate: how well it predicts rows it never saw, and which columns it reads."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import solve_triangular

from kgraph.data import Array, Rows
from kgraph.estimation.fits.backward import Fits
from kgraph.kernels.product import Kernel
from kgraph.planning.describe import title
from kgraph.planning.links import BASELINE, Link
from kgraph.planning.readouts import TreatmentOf
from kgraph.planning.steps import Chain, in_order
from kgraph.ridge.fit import Ridge

_PROBES, _KERNEL_PROBES = 512, 128  # pairs of rows

Components = dict[Link, Fits]


def components(chain: Chain, fits: Fits, pilot: Fits) -> Components:
    """The chain's own fits, then the pilot fits of the propensities that screen it for overlap."""
    owners: Components = {step: fits for step in in_order((chain,)) if isinstance(step, Link)}
    for step in in_order(tuple(period.propensities for period in chain.periods) or (chain.propensities,)):
        if isinstance(step, Link) and step.inputs and step.readout != TreatmentOf(()):
            owners.setdefault(step, pilot)
    return owners


def held_out_fit(owners: Components) -> xr.Dataset:
    fitted = [fits.scored(step) for step, fits in owners.items()]
    columns = {
        "held_out_r2": [each.explained for each in fitted],
        "rows": [_rows(step, fits) for step, fits in owners.items()],
        "centres": [each.link.ridge.basis.centres.size for each in fitted],
        "ridge": [each.penalty for each in fitted],
    }
    variables = {name: ("component", np.array(values)) for name, values in columns.items()}
    return xr.Dataset(variables, {"component": _titles(owners)})


def _titles(steps: Iterable[Link]) -> list[str]:
    """Two fits of the same thing, on different rows or columns, are numbered."""
    names = list(map(title, steps))
    return [
        name + (f" ({names[:at].count(name) + 1})" if name in names[:at] else "")
        for at, name in enumerate(names)
    ]


def _rows(step: Link, fits: Fits) -> int:
    table, source = fits.tables[step.sample], fits.source(step)
    return table.n_seen if step.seen_only and source is table else source.n


def relevance(owners: Components) -> xr.Dataset:
    """What swapping one column between two rows does, as a share of what swapping them all does.

    `kernel_share` measures the squared distance in the fit's features, and `fit_share` in the fit's
    predictions: Sobol's total index, if the columns are independent. Both are 0 for a column it never reads.
    """
    # The baseline's embedding reads only the grid's columns.
    steps = [step for step in owners if not (step.embedded and step.embedded.groups == BASELINE)]
    found = [dict(_shares(step, owners[step])) for step in steps]
    columns = list(dict.fromkeys(name for shares in found for name in shares))
    values = np.array([[shares.get(name, (0.0, 0.0)) for name in columns] for shares in found])
    values = values.reshape(len(found), len(columns), 2)
    dims = ("component", "column")
    return xr.Dataset(
        {"kernel_share": (dims, values[..., 0]), "fit_share": (dims, values[..., 1])},
        {"component": _titles(steps), "column": columns},
    )


def _shares(step: Link, fits: Fits) -> Iterator[tuple[str, tuple[float, float]]]:
    ridge, rows = fits.ridge(step), fits.tables[step.sample].sample[:_PROBES]
    # Of an embedding's outputs, what the outcome's regression makes of them.
    coefficients = _through(step, ridge, fits, rows) if step.embedded else ridge.coefficients
    others, design = rows[np.roll(np.arange(len(rows)), 1)], ridge.basis(rows)

    # The kernel's features count by their mean squared coefficient, and each of the terms' by its own.
    sections = solve_triangular(ridge.basis.whitener.T, coefficients[ridge.basis.sections])
    amplitude = np.sum(sections**2) / max(len(sections), 1) + 1e-300

    def moved(names: list[str]) -> Array:
        swapped = replace(rows, columns={**rows.columns, **{name: others.columns[name] for name in names}})
        shift = ridge.basis(swapped) - design
        change, terms = shift @ coefficients, ridge.basis.explicit
        distance = _distance(ridge.basis.kernel, rows[:_KERNEL_PROBES], swapped[:_KERNEL_PROBES])
        distance *= amplitude
        distance += np.sum(shift[:_KERNEL_PROBES, terms] ** 2 @ coefficients[terms] ** 2)
        return np.array([distance, np.sum(change**2)])

    names = [name for item in step.inputs for name in item.names]
    whole = moved(names)
    for name in names:
        kernel, fit = np.divide(moved([name]), whole, out=np.zeros(2), where=whole > 0)
        yield name, (kernel, fit)


def _through(step: Link, embedding: Ridge, fits: Fits, rows: Rows) -> Array:
    """The embedding's coefficients for γ, with γ's other inputs averaged over the rows."""
    regression = fits.ridge(step.needs[0])
    rest = regression.basis.part(rows, {item.group for item in step.inputs}).mean(axis=0)
    return np.asarray((embedding.coefficients * rest) @ regression.coefficients)


def _distance(kernel: Kernel, first: Rows, second: Rows) -> float:
    """Σ ‖φ(a) − φ(b)‖² over rows paired in order."""
    a, b = kernel.encode(first), kernel.encode(second)
    return max(
        float(kernel.diagonal(a).sum() + kernel.diagonal(b).sum() - 2 * np.trace(kernel.gram(a, b))), 0.0
    )
