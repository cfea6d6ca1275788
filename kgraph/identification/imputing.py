"""Whether holes in the baseline or the treatment can be imputed, or their rows dropped.

Let R be the selection nodes of the holes, and M the nodes that they reveal. Imputation draws M from its law
given what else a row shows. That is its true law in the rows with holes if R ⊥ M | what the row shows
(Rubin 1976; Mohan and Pearl 2021). Someone who left shows less than someone who stayed, so this must hold
at every point at which a record can end.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

from kgraph._advice import setting
from kgraph.errors import NotIdentified, quoted
from kgraph.identification import names
from kgraph.identification.assumptions import Assumption, given_words
from kgraph.identification.dag import Dag, Path
from kgraph.identification.formula import Detour, FrontDoor, Recursion
from kgraph.identification.refusal import arrows
from kgraph.identification.result import Identification
from kgraph.spec import Event, Mean
from kgraph.spec.settings import Missing

_RECORD = "(the time and status that are recorded)"


@dataclass(frozen=True)
class Holes:
    """The holes in what a formula reads."""

    found: Identification

    def proof(self, missing: Missing) -> tuple[tuple[Assumption, ...], tuple[str, ...]]:
        """What the graph says for that rule, and any further nodes that imputation must read."""
        if not self.flags or missing not in ("impute", "drop"):
            return (), ()
        if missing == "drop":
            if path := self.against_dropping:
                other = "Imputing would not be valid either." if self.against_imputing else ""
                remedy = other or f"Imputing is valid: choose {setting('missing', 'impute')}."
                raise self._refusal("Complete cases are biased", "what follows it", path, remedy)
            statement = (
                f"Given the covariates, having {quoted(self.revealed)} on record says nothing of the outcome."
            )
            return (Assumption("complete cases", statement, proved=True),), ()
        if path := self.against_imputing:
            raise self._refusal("Imputing is not valid", "values that are missing", path, self._instead())
        shown = self.dag.ordered({*self.read, *self.auxiliary} - {*self.revealed} - self._selections)
        statement = (
            f"{given_words(shown)}, as far as those are seen, whether {quoted(self.revealed)} is recorded "
            "says nothing of its value."
        )
        return (Assumption("holes at random", statement, proved=True),), self.auxiliary

    @cached_property
    def dag(self) -> Dag:
        """A time to an event and its censoring are seen only through what is recorded of both."""
        model = self.found.model
        parents = {node.name: node.parents for node in model.nodes}
        if isinstance(model.outcome, Event):
            parents[_RECORD] = (model.outcome.name, *self._selections)
        return Dag.from_parents(parents)

    @cached_property
    def read(self) -> set[str]:
        found, model = self.found, self.found.model
        own = (node.name for node in (*model.treatments, *model.outcomes, *model.selections))
        instrument = [found.tree.treatment] if isinstance(found.tree, Detour) else []
        return {*found.baseline, *found.followup, *own, *instrument, *model.events}

    @cached_property
    def flags(self) -> list[str]:
        return [node.name for node in self.found.model.holes if not self.read.isdisjoint(node.reveals)]

    @cached_property
    def revealed(self) -> tuple[str, ...]:
        return self.dag.ordered(self._incomplete & self.read)

    @cached_property
    def auxiliary(self) -> tuple[str, ...]:
        """Complete covariates that the formula lacks. If any set closes the paths, these do."""
        model = self.found.model
        usable = names.covariates(model) - self._incomplete - self.read
        usable &= self.dag.ancestors([*self.flags, *self.read])
        if not self._open_path(set()):
            return ()
        reached = (self.dag.boundary(self.flags, shown) for shown in self._records(usable))
        return self.dag.ordered(usable & set[str]().union(*reached))

    @cached_property
    def against_imputing(self) -> Path | None:
        return self._open_path(set(self.auxiliary))

    @cached_property
    def against_dropping(self) -> Path | None:
        """Each regression of the formula must be the same among the complete rows as among all."""
        paths = (self.dag.open_path(self.flags, later, given) for later, given in self._regressions())
        return next(filter(None, paths), None)

    @property
    def _selections(self) -> set[str]:
        return {node.name for node in self.found.model.selections}

    @property
    def _incomplete(self) -> set[str]:
        return {name for node in self.found.model.holes for name in node.reveals}

    def _open_path(self, auxiliary: Set[str]) -> Path | None:
        paths = (self.dag.open_path(self.flags, self.revealed, shown) for shown in self._records(auxiliary))
        return next(filter(None, paths), None)

    def _records(self, auxiliary: Set[str]) -> Iterator[set[str]]:
        """The complete nodes that a record shows, for each point at which one can end."""
        model, complete = self.found.model, {*self.read, *auxiliary} - self._incomplete
        outcome = model.outcome.name
        if isinstance(model.outcome, Event):
            yield complete - {outcome} - self._selections | {_RECORD}
            return
        if not model.is_sequential and model.selection:
            yield complete - {outcome}
        selections: set[str] = set()
        for period in model.studied if model.is_sequential else ():
            selections |= {period.selection} if period.selection else set()
            earlier = complete & {*period.history, *selections}
            treated = earlier | complete & {period.treatment}
            if period.selection:  # a later treatment may go unrecorded for those who leave
                yield from (treated,) if period == model.periods[0] else (treated, earlier)
            if events := model.events.intersection(period.measured):
                yield treated | events
        yield complete

    def _regressions(self) -> Iterator[tuple[Sequence[str], set[str]]]:
        """What is regressed, and on what."""
        found, model, tree = self.found, self.found.model, self.found.tree
        if model.is_sequential and isinstance(tree, Recursion):
            given: set[str] = set()
            for period in tree.periods:
                given |= {*period.history, *filter(None, (period.treatment, period.selection))}
                yield [name for name in period.measured if name in self.read], set(given)
            return
        cause = [node.name for node in model.treatments if not isinstance(found.mean, Mean)]
        given = {*found.baseline, *([tree.treatment] if isinstance(tree, Detour) else cause)}
        if isinstance(tree, FrontDoor):
            yield cause, set(found.baseline)
        yield found.followup, given
        yield [model.outcome.name], given | {*found.followup} | self._selections

    def _instead(self) -> str:
        drop = setting("missing", "drop")
        if path := self.against_dropping:
            return f"Complete cases would not do either, because of the path {arrows(self.dag, path)}."
        if not self.dag.open_path(self.flags, self.found.baseline, set()):
            return f"Complete cases would do: choose {drop}."
        return (
            f"Complete cases would do, with {drop}: they give the right effect at given covariates. Its "
            "average is then over the people whose records are complete."
        )

    def _refusal(self, verdict: str, cause: str, path: Path, remedy: str) -> NotIdentified:
        (flag,) = (node for node in self.found.model.holes if node.name == path[0])
        lines = [
            f"{verdict}: whether {quoted(flag.reveals)} is recorded depends on {cause}.",
            f"Open path: {arrows(self.dag, path)}",
            remedy,
        ]
        return NotIdentified("\n  ".join(lines), (node for node in path if node != _RECORD))
