"""The labels of a table's columns and values, and how they travel in a pandas frame's `attrs`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

_PROBES = 32


@dataclass
class Codebook:
    variables: dict[str, str] = field(default_factory=dict)
    values: dict[str, dict[Any, str]] = field(default_factory=dict)
    recoded: set[str] = field(default_factory=set)  # the columns whose labels gave them other numbers

    def renamed(self, names: Mapping[str, str]) -> "Codebook":
        return Codebook(
            {names.get(name, name): label for name, label in self.variables.items()},
            {names.get(name, name): labels for name, labels in self.values.items()},
        )

    def as_attrs(self, frame: pd.DataFrame) -> dict[str, Any]:
        """A few cells of each coded column go along, since pandas keeps `attrs` through a recoding."""
        coded = [name for name in self.values if not isinstance(frame[name].dtype, pd.CategoricalDtype)]
        probes = {name: _probes(frame[name]) for name in coded}
        return {"variable_labels": self.variables, "value_labels": self.values, "labelled_cells": probes}

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """What `as_attrs` left on a frame, less the value labels of columns that have changed since."""
        variables, values, probes = (
            dict(part) if isinstance(part := frame.attrs.get(key), Mapping) else {}
            for key in ("variable_labels", "value_labels", "labelled_cells")
        )
        return cls(
            {str(name): str(label) for name, label in variables.items()},
            {
                str(name): {code: str(label) for code, label in labels.items()}
                for name, labels in values.items()
                if isinstance(labels, Mapping) and (name not in probes or _holds(frame, name, probes[name]))
            },
        )


def _probes(column: pd.Series) -> list[list[Any]]:
    filled = column.dropna()
    chosen = filled.iloc[np.linspace(0, len(filled) - 1, min(len(filled), _PROBES), dtype=int)]
    return [list(pair) for pair in zip(chosen.index.tolist(), chosen.tolist(), strict=True)]


def _holds(frame: pd.DataFrame, name: str, probes: Sequence[Sequence[Any]]) -> bool:
    if list(frame.columns).count(name) != 1 or not frame.index.is_unique or frame.index.nlevels > 1:
        return False
    now = frame[name].reindex([row for row, _ in probes]).tolist()
    agree = [cell == was for cell, (_, was) in zip(now, probes, strict=True) if not pd.isna(cell)]
    return bool(agree) and all(agree)
