"""Predictions in the layout of the result that they come with, and one more dimension for the rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.gaussian import frame
from kgraph.results.layout import (
    BOUND,
    COMPLETE_FREEDOM,
    FREEDOM,
    OUTSIDE,
    RISK_BOUNDS,
    Floats,
    long_name,
    role,
    safe_name,
)
from kgraph.results.sampled import Sampled


@dataclass(frozen=True)
class Layout:
    """A row's baseline takes the place of the dimensions that choose a population."""

    result: xr.Dataset
    replicates: int  # the deviations of a block
    given: Sequence[str]  # the columns that are read
    draws: int

    @cached_property
    def dims(self) -> tuple[Hashable, ...]:
        own = [
            dim for dim in self.result["estimate"].dims if role(self.result, dim) not in ("received", "by")
        ]
        return safe_name("row", own), *own

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.result.sizes[dim] for dim in self.dims[1:])

    @property
    def cumulative(self) -> bool:
        return "cumulative" in self.result.attrs

    @cached_property
    def _attrs(self) -> dict[str, Any]:
        """A block needs few of the result's attributes, and a contrast rewrites all that it has."""
        needed = (
            "outcome",
            "level",
            "intervals",
            "readout",
            "outcome_range",
            "constant_arms",
            "binary",
            "cumulative",
            "estimand",
            "n_rows",
            "n_clusters",
            "n_imputations",
            "design_freedom",
        )
        return encode({key: value for key, value in provenance(self.result).items() if key in needed})

    @cached_property
    def _freedom(self) -> Floats | float:
        """A row's variance rests on the same sampling units as the mean's."""
        if FREEDOM not in self.result:
            return np.inf
        freedom = self.result[COMPLETE_FREEDOM if COMPLETE_FREEDOM in self.result else FREEDOM]
        return freedom.min([dim for dim in freedom.dims if dim not in self.dims[1:]]).values

    @cached_property
    def _frame(self) -> Floats:
        rng = np.random.default_rng([self.result.attrs["seed"], 4])
        return frame(self.draws, self.replicates, rng) / sqrt(self.replicates - 1)

    def _rows(self, labels: NDArray[Any]) -> xr.Variable:
        return xr.Variable(self.dims[:1], labels, {"long_name": "row", "role": "row", "kind": "discrete"})

    def block(
        self, value: Floats, deviations: Floats, limits: Floats, noise: Floats, imputed: Floats | None
    ) -> xr.Dataset:
        """Some rows as a result. `value` is (rows, points, chains, outputs), and the rest end alike."""
        std_error = np.sqrt(np.einsum("k...,k...->...", deviations, deviations) / (len(deviations) - 1))
        counts = np.minimum(noise / np.maximum(std_error**2, 1e-300), self.result.attrs["n_rows"])
        shape = (len(value), *self.shape)
        bounds = np.broadcast_to(limits, (*value.shape[1:], 2)).reshape(*self.shape, 2)
        deviations = deviations.reshape(len(deviations), *shape)
        points = Sampled.of(value.reshape(shape), deviations, self._freedom, counts.reshape(shape), bounds)
        if imputed is not None:
            points = replace(points, imputed=imputed.reshape(len(imputed), *shape))
        found = intervals.of_means(points, self.result.attrs["level"], apart=0)
        out = found.dataset(self.dims, long_name(self.result, "estimate"))
        if np.isfinite(bounds).any():
            out[RISK_BOUNDS] = (*self.dims[1:], BOUND), bounds.copy()
        coords = {dim: self.result[dim].variable for dim in self.dims[1:]}
        out = out.assign_coords(coords | {self.dims[0]: self._rows(np.arange(len(value)))})
        return out.assign(effective_n=(self.dims, counts.reshape(shape))).assign_attrs(self._attrs)

    def redrawn(self, block: xr.Dataset) -> Floats:
        """So many `draws`, with the same covariance: for a ratio, that of its logarithm."""
        point, draws = block["estimate"].values, block["draws"].values
        if block.attrs["intervals"] == "log-normal":
            return np.asarray(point * np.exp(np.tensordot(self._frame, np.log(draws / point), 1)))
        return np.asarray(point + np.tensordot(self._frame, draws - point, 1))

    def whole(
        self,
        block: xr.Dataset,
        arrays: Mapping[str, Floats],
        labels: NDArray[Any],
        outside: NDArray[np.bool_],
        warnings: Sequence[str],
    ) -> xr.Dataset:
        """The arrays of all the rows, named as those of one `block` are."""
        variables = {name: (block[name].dims, array, block[name].attrs) for name, array in arrays.items()}
        if RISK_BOUNDS in block:
            variables[RISK_BOUNDS] = block[RISK_BOUNDS].dims, block[RISK_BOUNDS].values, {}
        coords = {name: coord.variable for name, coord in block.coords.items()}
        out = xr.Dataset(
            variables | {OUTSIDE: (self.dims[:1], outside)}, coords | {self.dims[0]: self._rows(labels)}
        )
        attrs = provenance(self.result) | provenance(block)
        return out.assign_attrs(
            encode(attrs | {"given": self.given, "warnings": [*attrs["warnings"], *warnings]})
        )
