"""Resolving the names in an estimand against a model."""

from collections.abc import Iterable

from kgraph._advice import argument as spelt
from kgraph.errors import NotIdentified, SpecError, quoted, suggestion
from kgraph.spec import CATE, LATE, Model, Node, Subgroups
from kgraph.spec.values import distinct, listed

_COVARIATE_ROLES = ("baseline", "followup", "covariate")


def checked_model(model: object) -> Model:
    """The model, if it is one and is fully declared."""
    if not isinstance(model, Model):
        raise SpecError(
            f"the model must be a Model, not a {type(model).__name__}. "
            "Build one with Model.from_roles, from_edges, from_networkx or read_model."
        )
    _ = model.outcome  # raises while the model is still being declared
    return model


def covariates(model: Model) -> frozenset[str]:
    """The nodes measured for everyone, other than the treatment and selection."""
    return frozenset(node.name for node in model.nodes if node.role in _COVARIATE_ROLES)


def nodes_named(model: Model, names: Iterable[str], argument: str) -> list[Node]:
    """The nodes that an argument lists."""
    for name in names:
        if name not in model:
            owner = _owner(model, name)
            hint = (
                f"It is a column of '{owner.name}': name that node, or give the column a node of its own."
                if owner
                else suggestion(name, (node.name for node in model.nodes))
            )
            raise SpecError(f"'{name}' in {spelt(argument)} is not a node of the model. {hint}")
    return [model[name] for name in names]


def forced_set(model: Model, names: Iterable[str] | None, argument: str) -> set[str] | None:
    """The covariates that `adjust=` or `followup=` forces, if it does."""
    if names is None:
        return None
    for node in nodes_named(model, names, argument):
        if node.role not in _COVARIATE_ROLES:
            what = "latent" if node.role == "latent" else f"the {node.role}"
            raise NotIdentified(
                f"'{node.name}' is {what}, so it cannot be in {spelt(argument)}. List measured covariates "
                "only.",
                [node.name],
            )
    return set(names)


def strata(model: Model) -> set[str]:
    """The nodes that a trial's allocation was stratified by. Every analysis adjusts for them."""
    return set(model.treatment.parents) if model.is_trial else set()


def subgroups(model: Model, mean: object) -> list[tuple[Node, str]]:
    """The nodes and the columns that an estimand is `by`, if it is."""
    asked = mean.by if isinstance(mean, CATE | Subgroups | LATE) else None
    found = [_subgroup(model, by) for by in listed(asked or (), "by")]
    distinct(tuple(column for _, column in found), "by")
    return found


def _subgroup(model: Model, by: str) -> tuple[Node, str]:
    owner = _owner(model, by)
    node = next((node for node in model.nodes if node.name == by), owner)
    if node is None:
        known = [name for n in model.nodes if n.role in _COVARIATE_ROLES for name in (n.name, *n.columns)]
        raise SpecError(
            f"'{by}' in {spelt('by')} is neither a node nor a column of the model. {suggestion(by, known)}"
        )
    if owner is not None and owner is not node:
        raise SpecError(
            f"'{by}' in {spelt('by')} is both a node and a column of '{owner.name}'. Rename the node."
        )
    if node.role not in _COVARIATE_ROLES:
        what = "latent" if node.role == "latent" else f"the {node.role}"
        raise SpecError(
            f"'{by}' is {what}, so it cannot be {spelt('by')}. Choose a covariate measured before treatment."
        )
    if owner is None and len(node.columns) > 1:
        raise SpecError(
            f"'{by}' in {spelt('by')} stands for several columns. Choose one of {quoted(node.columns)}."
        )
    return node, by if owner else node.columns[0]


def _owner(model: Model, column: str) -> Node | None:
    return next((node for node in model.nodes if column in node.columns), None)
