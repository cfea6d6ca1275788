"""The sequential back door (Pearl and Robins 1995), with each selection as a treatment held at 1.

Each treatment or selection must be independent of the later outcomes given its history, in the graph where
its own arrows are cut and each later treatment is set by its rule. If any histories will do, then so do those
made of the known ancestors of it and of the outcomes, so there is no search.
"""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from kgraph._advice import argument
from kgraph.errors import NotIdentified, SpecError, quoted, suggestion
from kgraph.identification import names
from kgraph.identification.criterion import POPULATION
from kgraph.identification.dag import Dag, Path
from kgraph.identification.refusal import SCOPE, arrows
from kgraph.spec import Add, Direct, Mean, Model, Outcome, Plain, Policy, Scale, Shift, When
from kgraph.spec.periods import Period
from kgraph.spec.rules import Function, in_period, parts

_SET = "{} as set"


def column_read(model: Model, column: str, period: Period, rule: str) -> str:
    """The column of the history that a rule means. A long table's is that of the latest visit."""
    known = [name for node in period.history for name in model[node].columns]
    repeated = model.long.columns if model.long else {}
    if latest := [name for name in known if name == column or repeated.get(name, ("",))[0] == column]:
        return latest[-1]
    every = [*(name for node in model.nodes for name in node.columns), *(c for c, _ in repeated.values())]
    if column not in every:
        raise SpecError(
            f"the rule '{rule}' reads '{column}', which is no column of the model. "
            f"{suggestion(column, every)}"
        )
    raise SpecError(
        f"the rule '{rule}' reads '{column}' to set '{period.treatment}', in {period.name}, but that is not "
        "known until later. A rule may read only what precedes its treatment."
    )


def nodes_read(model: Model, mean: Plain, periods: Sequence[Period]) -> dict[str, set[str]]:
    """For each treatment, the nodes that any rule reads. One that moves a dose reads the treatment too."""
    treated = [period for period in periods if period.treatment]
    owners = {column: node.name for node in model.nodes for column in node.columns}
    found: dict[str, set[str]] = {str(period.treatment): set() for period in treated}
    for name, rule in mean.rules.items() if isinstance(mean, Policy) else ():
        for at, period in enumerate(treated):
            for part in parts(in_period(rule, at, len(treated), name)):
                read = found[str(period.treatment)]
                if isinstance(part, When):
                    read.add(owners[column_read(model, part.column, period, name)])
                read.update(period.history if isinstance(part, Function) else ())
                if isinstance(part, Add | Scale):
                    read.add(str(period.treatment))
    return found


@dataclass(frozen=True)
class Sequential:
    """The criterion for one estimand. If `unseen`, the treatments must be unconfounded for leaving too.

    The `carried` nodes are in every history that can hold them.
    """

    model: Model
    mean: Direct | Mean
    unseen: bool = False
    carried: Set[str] = frozenset()

    def periods(self) -> tuple[Period, ...]:
        """The model's periods, each with the history that it is adjusted for."""
        model, found = self.model, list[Period]()
        read, kept = nodes_read(model, self.mean, model.periods), self._forced()
        periods = model.studied
        left = {node.name for node in model.treatments if isinstance(self.mean, Mean)}  # as they were given
        for at, period in enumerate(periods):
            outcomes = [name for each in periods[at:] for name in self._outcomes(each)]
            later = [node for each in periods[at:] for node in (each.treatment, each.selection) if node]
            later, unset = [node for node in later if node not in left], left & {period.treatment}
            leaving = [node for node in later if model[node].role == "selection"] * self.unseen
            steps = [
                (node, self._regime(later[i + 1 :], read, node))
                for i, node in enumerate(later[:2])
                if node in (period.treatment, period.selection)
            ]
            usable = self._usable(period) | kept
            needed = {*read.get(str(period.treatment), ()), *self._inevitable(period)}
            needed |= self.carried & set(period.history)
            for node, dag in steps:
                needed |= usable & dag.ancestors([node, *outcomes, *leaving, *kept, *needed, *unset])
            kept |= (needed | self._forced_later()) & set(period.history)
            given = kept | unset | {each.selection for each in periods[:at] if each.selection}
            for node, dag in steps:
                if path := dag.open_path([node], outcomes, given):
                    raise self._refusal(period, dag, path, given)
                if node == period.treatment and leaving:
                    treatments = [each for each in later[1:] if each not in leaving]
                    natural = self._regime(treatments, read, node)
                    if path := natural.open_path([node], leaving, given):
                        raise self._refusal(period, natural, path, given)
                given |= {node}
            found.append(replace(period, history=tuple(name for name in period.history if name in kept)))
            if not at and isinstance(self.mean, Shift):
                self._check_transport(self._regime(later, read), outcomes, kept)
                natural = self._regime([node for node in later if node not in leaving], read)
                self._check_transport(natural, leaving, kept)
        return tuple(found)

    def _outcomes(self, period: Period) -> Iterator[str]:
        for node in map(self.model.__getitem__, period.outcomes):
            yield node.name
            if isinstance(node, Outcome) and node.competing:
                yield node.competing

    def _inevitable(self, period: Period) -> set[str]:
        """Earlier treatments, and the events that those still at risk have not had."""
        events = self.model.events
        return {name for name in period.history if self.model[name].role == "treatment" or name in events}

    def _forced(self) -> set[str]:
        """What the first period is adjusted for in any case."""
        model, mean = self.model, self.mean
        forced = names.forced_set(model, mean.adjust, "adjust") or set()
        forced |= {node.name for node, _ in names.subgroups(model, mean)} | names.strata(model)
        for name in sorted(forced.difference(model.periods[0].history)):
            raise NotIdentified(
                f"'{name}' is not known before the first treatment, so it cannot be in {argument('adjust')} "
                f"or {argument('by')}. Choose a baseline covariate.",
                [name],
            )
        return forced

    @property
    def _followup(self) -> Sequence[str] | None:
        return None if isinstance(self.mean, Mean) else self.mean.followup

    def _forced_later(self) -> set[str]:
        return {node.name for node in names.nodes_named(self.model, self._followup or (), "followup")}

    def _usable(self, period: Period) -> set[str]:
        baseline = set(self.model.periods[0].history)
        later = set(period.history) - baseline if self._followup is None else set()
        return later | (baseline if self.mean.adjust is None else set())

    def _regime(self, later: Sequence[str], read: Mapping[str, Set[str]], cut: str | None = None) -> Dag:
        """Each `later` node's children hang from its value as set. The node `cut` has none."""
        moved = {node: _SET.format(node) for node in later}
        parents = {
            node.name: [moved.get(parent, parent) for parent in node.parents if parent != cut]
            for node in self.model.nodes
        }
        for node in later:
            reads = (name for name in read.get(node, ()) if name != cut)
            parents[moved[node]] = [name if name == node else moved.get(name, name) for name in sorted(reads)]
        return Dag.from_parents(parents)

    def _check_transport(self, dag: Dag, outcomes: Sequence[str], baseline: Set[str]) -> None:
        """By default the target differs in its baseline, and in how it is treated and followed.

        The unseen share is the one that the source's way of leaving would give.
        """
        assert isinstance(self.mean, Shift)
        model, listed = self.model, self.mean.differs
        given = [node.name for node in model.nodes if node.role in ("treatment", "selection")]
        differs = (
            [*model.periods[0].history, *given]
            if listed is None
            else [n.name for n in names.nodes_named(model, listed, "differs")]
        )
        dag = dag.with_children(
            POPULATION, (n for n in differs if n not in outcomes or model[n].role == "outcome")
        )
        if path := dag.open_path([POPULATION], outcomes, baseline):
            raise NotIdentified(
                f"what the source says about '{path[-1]}' does not carry over to the target.\n"
                f"  Open path: {arrows(dag, path)}\n  Over several visits, the target may differ only in "
                f"what the baseline accounts for.\n  {SCOPE}",
                path[1:],
            )

    def _refusal(self, period: Period, dag: Dag, path: Path, given: Set[str]) -> NotIdentified:
        model, inner = self.model, [node for node in path[1:-1] if node in self.model]
        if path[0] == period.treatment:
            fact = f"the effect of '{path[0]}' on '{path[-1]}' is confounded"
        else:
            fact = f"'{path[-1]}' is not missing at random, given leaving at '{path[0]}'"
        colliders = dag.colliders(path)
        blockers = [node for node in inner if node not in colliders]
        if latent := [node for node in blockers if model[node].role == "latent"]:
            verb = "is" if len(latent) == 1 else "are"
            remedy = f"{quoted(latent)} {verb} latent. Measure a variable that blocks this path."
        elif unused := [node for node in blockers if node in period.history and node not in given]:
            remedy = f"Adjust for {quoted(unused)} too, or leave the sets out."
        else:
            remedy = "Nothing known by then blocks this path. Check its arrows, and what is revealed when."
        lines = [f"in {period.name}, {fact}.", f"Open path: {arrows(dag, path)}", remedy]
        if colliders:
            lines.append(
                f"The path is open at {quoted(colliders)} because that collider, or an effect of it, is "
                "adjusted for."
            )
        return NotIdentified("\n  ".join([*lines, SCOPE]), (node for node in path if node in model))
