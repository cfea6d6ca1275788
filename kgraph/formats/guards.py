"""Checks of the arguments that the public functions share."""

import os
from pathlib import Path

from kgraph.errors import SpecError
from kgraph.spec import Model
from kgraph.spec.base import brief


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SpecError(f"'path' cannot be {brief(path)}. Give the path of a file.")
    return Path(path)


def checked(model: object) -> Model:
    """The model, if it is one and is fully declared."""
    if not isinstance(model, Model):
        raise SpecError(f"'model' cannot be {brief(model)}. Give a Model, such as read_model(path) returns.")
    if not model.nodes:
        raise SpecError("the model has no nodes. Use it after its `with` block ends.")
    return model
