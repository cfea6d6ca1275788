"""The baseline set for Lee's trimming bounds, which let the outcome cause its own selection."""

from collections.abc import Iterable

from kgraph._advice import either
from kgraph.errors import SpecError
from kgraph.identification import names
from kgraph.identification.criterion import Criterion
from kgraph.identification.dag import Dag
from kgraph.identification.refusal import refuse, refuse_affected
from kgraph.spec import ATE, Model, Node
from kgraph.spec.timing import timing_of


def identify_bounds(model: Model, adjust: Node | str | Iterable[Node | str] | None = None) -> tuple[str, ...]:
    """A minimal set of the treatment's non-descendants that unconfounds it for both outcome and selection.

    It is empty when the treatment has no causes. A set given as `adjust` is checked and returned.

    Raises:
        NotIdentified: There is no such set, or `adjust` is not one.
    """
    model = names.checked_model(model)
    if timing_of(model):
        raise SpecError(
            "lee_bounds does not serve a time to an event. To see how much censoring may matter, cut the "
            "time into visits, declare them with Model.from_visits(..., event=True), and use Sensitivity."
        )
    if model.is_sequential:
        raise SpecError(
            "lee_bounds is for one outcome and one step of dropout, and this model has several visits. "
            "Declare the last visit with Model.from_roles, or use Sensitivity."
        )
    if model.selection is None:
        raise SpecError(
            f"the bounds are about unseen values of '{model.outcome.name}', but the model has no selection "
            f"node. Declare one with {either('Selection(name, parents=...)', '--selection NODE')}."
        )
    d, y, s = model.treatment.name, model.outcome.name, model.selection.name
    dag = Dag.of(model)
    if s not in dag.ancestors([y]):
        dag = dag.with_children(y, [*dag.children[y], s])
    criterion = Criterion(dag, d, y, s, names.covariates(model) - dag.descendants([d]), unseen=True)

    forced = names.forced_set(model, ATE(adjust=adjust).adjust, "adjust")
    if forced and (late := dag.ordered(forced & criterion.affected)):
        raise refuse_affected(
            criterion, late[0], "adjust", "The bounds adjust only for what precedes treatment."
        )
    baseline = criterion.core & criterion.allowed if forced is None else forced
    if violation := criterion.confounding(baseline):
        raise refuse(model, criterion, violation, forced)
    if forced is None:
        baseline = criterion.backdoor.boundary([d], criterion.backdoor.boundary([y, s], baseline))
    return dag.ordered(baseline)
