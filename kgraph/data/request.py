"""What an analysis asks of a table, and the columns that this comes to."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from kgraph import _advice as advice
from kgraph.errors import DataError, suggestion
from kgraph.spec import Custom, Model, Node, Outcome, Settings
from kgraph.spec.design import StudyDesign, Where
from kgraph.spec.settings import Missing
from kgraph.spec.timing import Timing, timing_of

NaValues = tuple[Any, ...] | Mapping[str, tuple[Any, ...]] | None
Gaps = Literal["indicator", "truncate", "error"]
Kind = Literal["continuous", "discrete", "opaque"]
Expected = Literal["identifiers", "labels", "numbers"]
TimeFormat = Literal["day first", "month first", "durations"]
Part = Literal["treatment", "outcome", "time", "status", "by", "covariate", "reason"]

# CDISC's ADaM tables name each row's parameter, and mark the rows that were derived and not observed.
PARAMETER, DERIVED = "PARAMCD", "DTYPE"
# What mice, Stata and SAS call the number of an imputation, and the row that it is a copy of.
COPY_NUMBERS, ROW_NUMBERS = (".imp", "_mi_m", "_Imputation_"), (".id", "_mi_id")


@dataclass(frozen=True)
class Request:
    """Which nodes to read, and how. The treatment, outcome and selection are always read."""

    model: Model
    covariates: tuple[str, ...]  # node names
    by: tuple[str, ...] = ()  # those of their columns that define a CATE's subgroups
    design: StudyDesign = field(default_factory=StudyDesign)
    missing: Missing = "error"
    folds: int = 5
    repeats: int = 1
    seed: int = 0
    na_values: NaValues = None
    gaps: Gaps = "indicator"
    moved: bool = False  # will outcomes be moved to values between those that they take?
    completers: bool = False  # are only the rows kept whose outcome is wholly seen?
    numbered: bool = False  # do the rows need to know their positions?
    mediators: tuple[str, ...] = ()  # those of the covariates that an effect is traced through
    reasons: tuple[str, ...] = ()  # columns outside the model that say why people left

    @classmethod
    def of(
        cls,
        model: Model,
        covariates: tuple[str, ...],
        by: tuple[str, ...],
        design: StudyDesign,
        settings: Settings,
        seed: int,
    ) -> Self:
        chosen = settings.missing, settings.folds, settings.repeats, seed, settings.na_values, settings.gaps
        return cls(model, covariates, by, design, *chosen)


@dataclass(frozen=True)
class Field:
    """One column of a node. Its kind is None where the data decide."""

    name: str
    node: str
    part: Part
    kind: Kind | None
    alone: bool = True  # is it the node's only column?
    period: int | None = None  # in which it is given or measured, unless it is known for everyone
    stem: str = ""  # the column of a long table that it is one visit of
    label: str = ""
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    recoded: bool = False  # are its numbers other than the codes in its file?
    synonyms: Mapping[Any, Any] = field(default_factory=dict)  # a target's values, as the source spells them
    dated: bool = False  # is it known to hold times, whatever its kind?
    vouched: bool = False  # has the user said that it holds no codes for missing?
    mediates: bool = False
    worded: bool = False  # are an outcome's words labels, even where they are only yes and no?
    time_format: TimeFormat | None = None  # if it holds times as text
    optional: bool = False  # may it be empty or constant throughout, as a change is at the baseline visit?

    def __str__(self) -> str:
        return f"{'grouping' if self.part == 'by' else self.part} column '{self.name}'"

    @property
    def stored(self) -> str:
        """Its name in the user's table."""
        return self.stem or self.name

    @property
    def may_hold_times(self) -> bool:
        return self.dated or self.kind in (None, "continuous")

    def declaring(self, kind: str) -> str:
        """How to give this column a kind, and no other column with it."""
        if self.alone:
            return f"give node '{self.node}' {advice.kind(kind)}"
        return f"move '{self.name}' out of '{self.node}' to a node of its own, with {advice.kind(kind)}"


@dataclass(frozen=True)
class PeriodColumns:
    """The columns of one period."""

    name: str
    treatment: tuple[str, ...]
    measured: tuple[str, ...]
    outcomes: tuple[str, ...]  # among the measured
    selected: bool  # may people leave in it?
    flags: str | None
    event: str | None
    competing: str | None
    unused: tuple[str, ...] = ()  # measured too, though no formula needs them
    earlier: tuple[tuple[str, str], ...] = ()  # each column of `before`, and the same at the last visit
    until: float | None = None  # the time at which it ends, in a start–stop table

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self.measured if name not in (*self.outcomes, self.competing))


@dataclass(frozen=True)
class WantedColumns:
    """The columns to read. Unlike a model, it holds none of the user's functions, so it travels."""

    fields: tuple[Field, ...]
    selection: str | None = None  # the column of flags
    missing: Missing = "error"
    selected: bool = False  # may outcomes be missing?
    weights: str | None = None
    counts: str | None = None
    cluster: str | None = None
    strata: str | None = None
    stages: tuple[PeriodColumns, ...] = ()
    gaps: Gaps = "indicator"
    person: str | None = None
    keys: tuple[str, ...] = ()  # of a long table, the columns that name the person and the visit or time
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each column's labels, where another table has them
    carried: bool = False  # are the covariates of missed visits only carried forward?
    every_row: bool = False  # is an answer owed for each row, however empty?
    timing: Timing | None = None
    where: Where = field(default_factory=dict)
    marks: tuple[str, ...] = ()  # columns that would show rows which do not belong, if the table has them
    tallies: tuple[str, ...] = ()  # columns that are only added up
    measured: frozenset[str] = frozenset()  # the optional columns that hold anything
    revealing: tuple[
        tuple[str, tuple[str, ...]], ...
    ] = ()  # flags of holes, and the columns that each is for

    @classmethod
    def of_study(cls, request: Request) -> Self:
        """Those of the study's own table."""
        wanted = cls.of(request, request.covariates, treatment=True, outcome=True)
        stacked = () if request.design.imputation else COPY_NUMBERS
        marks = tuple(name for name in (PARAMETER, DERIVED, *stacked) if name not in wanted.names)
        reasons = (
            Field(name, name, "reason", "discrete") for name in request.reasons if name not in wanted.names
        )
        revealing = tuple(
            (flag, tuple(column for name in node.reveals for column in request.model[name].columns))
            for node in request.model.holes
            for flag in node.columns
        )
        fields = (*wanted.fields, *reasons)
        return replace(wanted, fields=fields, where=request.design.where, marks=marks, revealing=revealing)

    @classmethod
    def of(cls, request: Request, covariates: Iterable[str], *, treatment: bool, outcome: bool) -> Self:
        model = request.model
        if outcome and (timing := timing_of(model)):
            return cls._of_times(request, covariates, timing)
        if model.is_sequential and outcome:
            return cls._of_periods(request, covariates)
        nodes = ([*model.treatments] if treatment else []) + ([model.outcome] if outcome else [])
        nodes += [model[name] for name in dict.fromkeys(covariates)]
        fields = tuple(_field(name, node, request) for node in nodes for name in node.columns)
        selection = model.selection if outcome else None
        flags = selection.columns[0] if selection is not None and selection.columns else None
        return cls(fields, flags, request.missing, selection is not None, **_sampling(request.design))

    @classmethod
    def _of_times(cls, request: Request, covariates: Iterable[str], timing: Timing) -> Self:
        if timing.cuts:
            wanted = cls._of_periods(request, covariates)
            stages = (
                replace(stage, until=cut) for stage, cut in zip(wanted.stages, timing.cuts, strict=True)
            )
            wanted = replace(wanted, stages=tuple(stages))
        else:
            wanted = cls.of(request, covariates, treatment=True, outcome=False)
        node = timing.status if timing.cuts else request.model.outcome.name
        times = (Field(name, node, "time", "continuous") for name in (timing.exit, timing.entry) if name)
        fields = (*wanted.fields, *times, Field(timing.status, node, "status", "discrete"))
        return replace(wanted, fields=fields, selected=request.model.selection is not None, timing=timing)

    @classmethod
    def _of_periods(cls, request: Request, covariates: Iterable[str]) -> Self:
        model, stages = request.model, []
        periods = model.studied
        rivals = [node.competing for node in model.outcomes if isinstance(node, Outcome) and node.competing]
        used = {*covariates, *rivals, *(node.name for node in model.outcomes)}

        repeated = model.long.columns if model.long else {}

        def columns(*nodes: str | None) -> tuple[str, ...]:
            return tuple(name for node in nodes if node is not None for name in model[node].columns)

        def fields(nodes: Iterable[str | None], period: int | None) -> list[Field]:
            found = (
                _field(name, model[node], request) for node in nodes if node for name in model[node].columns
            )
            return [replace(f, period=period, stem=repeated.get(f.name, ("",))[0]) for f in found]

        found = fields([periods[0].treatment, *(name for name in periods[0].history if name in used)], None)
        found = [replace(f, optional=bool(f.stem) and repeated[f.name][1] < 0) for f in found]
        for at, period in enumerate(periods):
            measured = [name for name in period.measured if name in used]
            found += fields(([period.treatment] if at else []) + measured, at)
            event = columns(*period.outcomes)[0] if model.event and period.outcomes else None
            rival = next((columns(name)[0] for name in measured if name in rivals), None)
            read = columns(period.treatment), columns(*measured), columns(*period.outcomes)
            others = (n for n in period.measured if n not in used and not isinstance(model[n].kernel, Custom))
            unused = columns(*others) if period.outcomes and period.selection else ()
            flags = next(iter(columns(period.selection)), None)
            selected = period.selection is not None
            earlier = () if period.outcomes else _at_last_visit(columns(*measured), repeated, found)
            stages.append(PeriodColumns(period.name, *read, selected, flags, event, rival, unused, earlier))
        if request.moved:
            found = [replace(f, kind=f.kind or "continuous") if f.part == "outcome" else f for f in found]
        return cls(
            tuple(found),
            missing=request.missing,
            selected=True,
            stages=tuple(stages),
            gaps=request.gaps,
            person=model.long.id if model.long else None,
            **_sampling(request.design),
        )

    @property
    def sampling(self) -> dict[str, str]:
        """The columns that say how the rows were sampled, by the argument that names each."""
        return _sampling(self)

    @property
    def flags(self) -> list[str]:
        """The columns that say what is seen."""
        names = (self.selection, *(stage.flags for stage in self.stages), *dict(self.revealing))
        return [name for name in names if name is not None]

    @property
    def unused(self) -> list[str]:
        return [name for stage in self.stages for name in stage.unused]

    @property
    def names(self) -> list[str]:
        listed: list[str | None] = [*(each.name for each in self.fields), *self.flags, *self.unused]
        listed += [*self.sampling.values(), self.person, *self.where, *self.tallies]
        return [name for name in dict.fromkeys(listed) if name is not None]

    @property
    def sought(self) -> list[str]:
        """Those that a file's reader looks for."""
        return [*self.names, *self.marks]

    @property
    def opaque(self) -> list[str]:
        return [each.name for each in self.fields if each.kind == "opaque"]

    @property
    def timed(self) -> list[str]:
        """The columns in which any date is a time. Elsewhere it may be a label."""
        return [each.name for each in self.playing("covariate", "outcome", "time") if each.may_hold_times]

    @property
    def expected(self) -> dict[str, Expected]:
        """What a column's text must be, where that is known. In a long table's, the id is the first key."""
        found: dict[str | None, Expected] = dict.fromkeys(
            (self.cluster, self.strata, self.person), "identifiers"
        )
        found |= dict.fromkeys((*self.flags, self.weights, self.counts), "numbers")
        for each in self.fields:
            if each.part == "outcome" or each.kind == "continuous":
                found[each.name] = "numbers"
            elif each.kind == "discrete" or each.name in found:
                found[each.name] = "labels"
        found |= dict.fromkeys(self.keys[:1], "identifiers")
        return {name: expected for name, expected in found.items() if name is not None}

    @property
    def may_be_empty(self) -> bool:
        """Whether a row with no value at all could be someone's: one whose outcome is unseen."""
        inputs = (each for each in self.fields if each.part != "outcome")
        flagged = all(each.part == "covariate" and self.missing in ("impute", "indicator") for each in inputs)
        return flagged and len(self.names) == len(self.fields)

    @property
    def uncoded(self) -> list[str]:
        """The columns that one list of codes for missing does not reach: identifiers and objects."""
        plain = {each.name for each in self.fields if each.kind != "opaque"} - set(self.keys)
        return [
            name
            for name in (self.cluster, self.strata, self.counts, *self.keys, *self.opaque, *self.where)
            if name is not None and name not in plain
        ]

    def playing(self, *parts: Part) -> list[Field]:
        return [each for each in self.fields if each.part in parts]

    def within(self, names: Sequence[str], other: str = "") -> Self:
        """Check that a table has the columns needed, and forgo the optional ones that it lacks.

        Some `other` table than the study's own, such as a target, may lack the columns of sampling.
        """
        table, counts = other or "table", Counter(names)
        needed = {each.name: f"node '{each.node}'" for each in self.fields}
        needed |= {each.name: advice.argument("reason") for each in self.playing("reason")}
        needed |= dict.fromkeys(self.keys, "a long table") | dict.fromkeys(
            self.where, advice.argument("where")
        )
        if not other:
            needed |= {name: advice.argument(argument) for argument, name in self.sampling.items()}
        for name, user in needed.items():
            if name not in counts:
                spare = [other for other in counts if other not in self.names] or counts
                hint = suggestion(name, spare)
                raise DataError(f"The {table} has no column '{name}', which {user} needs. {hint}".strip())
        for name in self.names:
            if counts[name] > 1:
                raise DataError(
                    f"The {table} has {counts[name]} columns named '{name}'. Rename or drop the extras."
                )
        absent: dict[str, Any] = {key: None for key, name in self.sampling.items() if name not in counts}
        return replace(
            self,
            selection=self.selection if self.selection in counts else None,
            stages=tuple(
                replace(
                    each,
                    flags=each.flags if each.flags in counts else None,
                    unused=tuple(filter(counts.get, each.unused)),
                )
                for each in self.stages
            ),
            revealing=tuple(each for each in self.revealing if each[0] in counts),
            **absent,
        )


def _sampling(design: StudyDesign | WantedColumns) -> dict[str, Any]:
    named = {argument: getattr(design, argument) for argument in ("weights", "counts", "cluster", "strata")}
    return {argument: name for argument, name in named.items() if name is not None}


def _at_last_visit(
    names: Sequence[str], repeated: Mapping[str, tuple[str, int]], fields: Sequence[Field]
) -> tuple[tuple[str, str], ...]:
    """Each of a long table's columns with the same one a visit earlier; or nothing, unless all have one."""
    read = {repeated[each.name]: each.name for each in fields if each.stem and each.kind != "opaque"}
    places = [(repeated[name][0], repeated[name][1] - 1) for name in names if name in repeated]
    if len(places) < len(names) or not read.keys() >= set(places):
        return ()
    return tuple((name, read[place]) for name, place in zip(names, places, strict=True))


def _field(name: str, node: Node, request: Request) -> Field:
    alone, by = len(node.columns) == 1, request.by
    if node.role == "treatment" or node.role == "outcome":
        return Field(name, node.name, node.role, node.kind, alone)
    opaque = isinstance(node.kernel, Custom)
    if opaque and name in by:
        raise DataError(f"'{name}' has a Custom kernel, so it has no grid of subgroups. Choose another 'by'.")
    part: Part = "by" if name in by else "covariate"
    kind: Kind | None = "opaque" if opaque else node.kind
    if name in request.model.strata:
        part, kind = "by", "discrete"
    return Field(name, node.name, part, kind, alone, mediates=node.name in request.mediators)
