"""What makes an outcome missing at random, which is all that its plain mean needs."""

from collections.abc import Set

from kgraph.errors import NotIdentified, quoted
from kgraph.identification import names
from kgraph.identification.dag import Dag, Path
from kgraph.identification.formula import Population, Recursion
from kgraph.identification.refusal import SCOPE, arrows, not_at_random
from kgraph.spec import Mean, Model
from kgraph.spec.periods import Period


def for_dropout(model: Model, dag: Dag, given: Set[str], usable: Set[str]) -> tuple[str, ...]:
    """What else the outcome must be regressed on, to be missing at random."""
    y, s = model.outcome.name, [node.name for node in model.selections]
    return _predictors(model, dag, given, usable) if s and dag.open_path([y], s, given) else ()


def _predictors(model: Model, dag: Dag, given: Set[str], usable: Set[str]) -> tuple[str, ...]:
    y, s = model.outcome.name, [node.name for node in model.selections]
    wider = dag.ancestors([y, *s, *given]).intersection(usable).union(given)
    require(model, dag.open_path([y], s, wider), not_at_random(model))
    return dag.ordered(dag.boundary([y], wider) - given)


def plain_mean(model: Model, estimand: Mean) -> Recursion:
    """One period with no treatment of its own: the model's is a covariate like any other."""
    dag, y, s = Dag.of(model), model.outcome.name, model.selection.name if model.selection else None
    treatments = {node.name for node in model.treatments}
    if estimand.adjust is None:
        x = _predictors(model, dag, set(), names.covariates(model) | treatments) if s else ()
    else:
        names.forced_set(model, set(estimand.adjust) - treatments, "adjust")
        x = dag.ordered(estimand.adjust)
        require(model, dag.open_path([y], [s], set(x)) if s else None, not_at_random(model))
    return Recursion((Period("the only period", None, s, x, (y,), (y,)),), Population("all", x))


def require(model: Model, path: Path | None, fact: str) -> None:
    """Refuse an open path. The `fact` has places for its two ends."""
    if path:
        dag = Dag.of(model)
        inner = set(path[1:-1]).difference(dag.colliders(path))
        latent = [node for node in path if node in inner and model[node].role == "latent"]
        remedy = f"Measure {quoted(latent)}, or a variable that blocks this path." if latent else ""
        lines = f"{fact.format(path[0], path[-1])}.", f"Open path: {arrows(dag, path)}"
        raise NotIdentified("\n  ".join([*lines, remedy or "Check the arrows on this path.", SCOPE]), path)
