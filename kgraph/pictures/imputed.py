"""Imputed values beside the observed ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kgraph.pictures.canvas import new_figure
from kgraph.results.layout import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACROSS, _BINS = 3, 24


def side_by_side(columns: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """A panel for each column's observed and imputed values."""
    across, down = min(len(columns), _ACROSS), -(-len(columns) // _ACROSS)
    figure = new_figure((1.0 + 2.0 * across, 0.4 + 1.6 * down), pyplot=False)
    for at, (title, (observed, imputed)) in enumerate(columns.items(), 1):
        ax, edges = figure.add_subplot(down, across, at), np.histogram_bin_edges(observed, _BINS).tolist()
        ax.hist(observed, edges, density=True, color="0.8", label="observed")
        ax.hist(imputed, edges, density=True, histtype="step", linewidth=1.5, label="imputed")
        ax.set_xlabel(title, parse_math=False)
        ax.set_yticks([])
        ax.spines[["left", "top", "right"]].set_visible(False)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure
