"""Lowering a formula to chains of steps: one for each visit, from its recipe and the settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from kgraph._advice import argument, kind
from kgraph._warnings import warn
from kgraph.data import Column, Table
from kgraph.errors import SpecError, quoted
from kgraph.identification import Identification
from kgraph.identification.formula import FrontDoor, Mediated
from kgraph.planning import events, questions
from kgraph.planning.binding import Binding
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.knots import Knots
from kgraph.planning.links import BASELINE, FOLLOWUP, FeaturesOf, Link, Part, Read
from kgraph.planning.readouts import Completed, LawOf, MeanOf, Readout, SharesOf
from kgraph.planning.recipes import Recipes
from kgraph.planning.rules import Fixed, Rule
from kgraph.planning.samples import Tables
from kgraph.planning.stages import Stage, rules_of, stages
from kgraph.planning.steps import Average, Balance, Chain, Propensities, Watched
from kgraph.planning.strategies import strategies
from kgraph.spec import LATE, Distribution, PerUnit, ReferenceBased, Sensitivity, Settings, Slope
from kgraph.spec.estimands import reference_based_of
from kgraph.spec.timing import Timing

_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Query:
    """One estimand as chains: one a visit or column, and for `Sensitivity` as many for the unseen share."""

    identification: Identification
    means: tuple[Chain, ...]
    unseen: tuple[Chain, ...] = ()
    outcome_axes: tuple[Axis, ...] = ()
    deltas: tuple[tuple[float, ...], ...] = ()  # one row, or one for each level of the treatment
    compliers: Axis | None = None  # the arms of a LATE, whose three chains lie along its instrument
    columns: tuple[Column, ...] = ()  # of the outcome, if it has a chain for each
    left: tuple[Chain, ...] = ()  # the share who have left by each visit but the last, if a delta grows
    first_stage: tuple[Chain, ...] = ()  # of a slope by an instrument, whose mean is the reduced form

    @property
    def chains(self) -> tuple[Chain, ...]:
        return self.means + self.unseen + self.left + self.first_stage

    @property
    def grid(self) -> Grid:
        return self.means[0].grid

    @property
    def labelled(self) -> Column | None:
        """The outcome, if the result is the chance of each of its labels."""
        return readout.outcome if isinstance(readout := self.means[0].readout, SharesOf) else None

    @property
    def times(self) -> tuple[float, ...]:
        """Of a time to an event, those along its chains and their outputs."""
        readouts = (chain.readout for chain in self.means)
        return tuple(time for each in readouts if isinstance(each, Completed) for time in each.times)

    @property
    def cells(self) -> int:
        """The number of values in the result."""
        readout, points = self.means[0].readout, self.grid.size * len(self.means)
        if isinstance(readout, LawOf):
            return points * max(len(readout.thresholds), len(readout.points))
        return points * (len(self.deltas[0]) if self.deltas else self.means[0].outputs)


def asks_for_folds(settings: Settings) -> bool:
    """By default no estimate depends on how the folds fall. These settings only have a meaning if it does."""
    named = "tuning", "ridge", "balance", "folds", "repeats"
    changed = any(getattr(settings, name) != Settings.model_fields[name].default for name in named)
    return changed or settings.method == "dml"


def own_folds(settings: Settings, table: Table) -> int:
    """The number of clusters if they are so few that each is a fold, and otherwise 0.

    Their variance is then exactly Bell and McCaffrey's. With more, sharing folds moves it by about a percent.
    """
    few = table.cluster is not None and table.n_units <= _FEW_CLUSTERS
    return table.n_units if few and not asks_for_folds(settings) else 0


class Lowering:
    """Turns one identification into a query on some tables.

    Diagnostics ask for one that is not `adjusted` for covariates, or not `filling` in unseen outcomes.
    """

    def __init__(
        self,
        identification: Identification,
        tables: Tables,
        settings: Settings,
        *,
        adjusted: bool = True,
        filling: bool = True,
        only: Column | None = None,
    ) -> None:
        self.bound, self.settings = Binding(identification, tables, adjusted, only), settings
        self.filling = filling
        self._check_settings()
        self.grid = questions.grid_of(self.bound)

    def query(self) -> Query:
        bound, found = self.bound, self.bound.identification
        if bound.timing:
            return self._of_times(bound.timing)
        questions.check_outcomes(bound)
        if len(columns := bound.outcomes[0]) > 1 and not isinstance(found.estimand, Distribution):
            return self._side_by_side(columns)
        match estimand := found.estimand:
            case Distribution():
                axes, laws = questions.laws(bound, estimand, self.grid)
                return Query(found, self.reading(laws), outcome_axes=axes)
            case ReferenceBased():
                return Query(found, self._reference_based(estimand))
            case PerUnit(instrument=str()):
                (treatment,) = bound.columns(bound.model.treatment.name)
                (reduced,) = self._sloped(self.reading(questions.means(bound)))
                first_stage = replace(reduced, first=self._recipes.first_stage(treatment))
                return Query(found, (reduced,), first_stage=(first_stage,))
            case LATE() if self.filling:
                (treatment,) = bound.columns(bound.model.treatment.name)
                reads, regression = self._recipes.compliers(MeanOf(bound.outcomes[0][0]), treatment)
                chains = tuple(
                    self._chain(read.link, part, regression) for read in reads for part in read.pairs
                )
                return Query(found, chains, compliers=Axis("treatment", treatment, treatment.levels))
            case Sensitivity():
                return self._with_deltas(estimand)
        return Query(found, self._sloped(self.reading(questions.means(bound))))

    def _reference_based(self, estimand: ReferenceBased) -> tuple[Chain, ...]:
        means, reference = questions.means(self.bound), questions.reference(self.bound, estimand)
        return self._chains(*self._recipes.imputed(means, strategies(estimand, self.bound.table), reference))

    def _with_deltas(self, estimand: Sensitivity) -> Query:
        based, deltas = reference_based_of(estimand), questions.deltas(estimand, self.grid)
        means = self._reference_based(based) if based else self.reading(questions.means(self.bound))
        left = self._chains(*self._recipes.left())[:-1] if estimand.per_visit else ()
        unseen = self._chains(*self._recipes.unseen())
        return Query(self.bound.identification, means, unseen, deltas=deltas, left=left)

    def _of_times(self, timing: Timing) -> Query:
        found = self.bound.identification
        if not timing.cuts:
            readout, axes = events.of_event(self.bound, self._stages[-1], self.grid)
            return Query(found, self._sloped(self.reading([readout])), outcome_axes=axes)
        by_cut = dict(
            zip(timing.cuts, self.reading(events.of_intervals(self.bound, self._stages)), strict=True)
        )
        return Query(found, self._sloped([by_cut[cut] for cut in events.cuts_asked(found.estimand, timing)]))

    def _sloped(self, chains: Sequence[Chain]) -> tuple[Chain, ...]:
        estimand = self.bound.identification.estimand
        slope = questions.dose(self.bound, estimand) if isinstance(estimand, Slope) else None
        if isinstance(self.bound.identification.mean, PerUnit):
            slope = self.bound.treatments[0][0].name
        return tuple(replace(chain, slope=slope) for chain in chains)

    def _side_by_side(self, columns: tuple[Column, ...]) -> Query:
        bound, options = self.bound, {"adjusted": self.bound.adjusted, "filling": self.filling}
        each = [
            Lowering(bound.identification, bound.tables, self.settings, only=column, **options).query()
            for column in columns
        ]
        means, unseen = (sum((getattr(q, part) for q in each), ()) for part in ("means", "unseen"))
        return replace(each[0], means=means, unseen=unseen, columns=columns)

    def reading(self, readouts: Sequence[Readout]) -> tuple[Chain, ...]:
        """The chain of each visit's readout, had nobody left."""
        bound, curved = self.bound, not all(axis.discrete for axis in self.grid.axes)
        if isinstance(bound.identification.mean, PerUnit):
            return self._chains(*self._recipes.per_unit(readouts))
        if isinstance(bound.detour, Mediated | FrontDoor):
            axis = self.grid.axes[0]
            knots = Knots.of(axis.column, bound.table.sample) if isinstance(bound.detour, FrontDoor) else None
            rules = tuple(
                Fixed(((axis.column.name, v),)) for v in (knots.values if knots else axis.stored.tolist())
            )
            return self._chains(*self._recipes.crossed(readouts, rules, knots))
        # The outcomes of those who join late are no sample of everyone's, so they cannot be a target.
        fillable = (bound.model.is_sequential or bound.own_holes) and not (bound.varying or bound.late_entry)
        if curved and self.filling and fillable:
            return self._chains(*self._recipes.filled(readouts))
        starts, leaves = self._recipes.outcomes(readouts)
        return self._chains(starts[0], leaves)

    @property
    def _past_the_paper(self) -> str:
        return self.bound.past_the_paper or ("a fixed regression" if self.settings.fixed else "")

    def _check_settings(self) -> None:
        bound, what = self.bound, self._past_the_paper
        if self.settings.fixed:
            questions.check_fixed(bound, self.settings.regression)
        if not what:
            return
        for name, value in (("tuning", "paper"), ("balance", "propensity")):
            if getattr(self.settings, name) == value:
                raise SpecError(
                    f"{argument(name, value)} follows Singh (2021), and does not serve {what}. Leave it out."
                )
        if self.settings.method == "dml" and bound.adjusted:
            asked = argument("method", "dml")
            warn(
                f"For {what} the estimate is debiased without folds, so {asked} only holds out its "
                "residuals. The estimate is debiased by default too, so you can leave that setting out."
            )

    @cached_property
    def _stages(self) -> list[Stage]:
        return list(stages(self.bound, self.grid))

    @cached_property
    def _recipes(self) -> Recipes:
        bound, found = self.bound, self._stages
        if bound.timing and bound.timing.cuts:
            found = events.with_losses(bound, found)
        elif self._completes_followup:
            found = [replace(found[0], visits=found[-1].visits, stays=found[-1].stays)]
        return Recipes(found, bound.tables, bound.model.event)

    @property
    def _completes_followup(self) -> bool:
        """Once hazards have used the follow-up to complete every outcome, no link needs it."""
        return bool(self.bound.timing and self.bound.law and self.bound.law.sample == "source")

    @cached_property
    def _first_rules(self) -> tuple[Rule, ...]:
        """None where the one treatment is simply held at the grid's values."""
        bound = self.bound
        return rules_of(bound, self.grid, 0) if bound.ruled or bound.varying else ()

    def _chains(self, starts: Sequence[Read], leaves: Sequence[Link]) -> tuple[Chain, ...]:
        first = {part: read.link for read in starts for part in read.pairs}
        return tuple(self._chain(first[part], part, leaf) for leaf in leaves for part in leaf.parts)

    def _chain(self, first: Link, part: Part, regression: Link) -> Chain:
        bound, settings, start = self.bound, self.settings, self._recipes.stages[0]
        # The paper smooths every conditional law, even given a discrete value.
        smooth, debiased = settings.tuning == "paper" or settings.ridge is not None, self._debiased()
        in_paper = not self._past_the_paper
        crossed = in_paper and debiased and asks_for_folds(settings)
        # The embedding hands on the regression's own curve in the dose, which a second fit would blur.
        if in_paper and bound.law and (smooth or crossed or not debiased):
            first = Link.regressing(FeaturesOf(regression, FOLLOWUP), start.inputs, bound.law.sample)
        elif bound.law and first == regression and not self._completes_followup:
            # Its follow-up turned out to be constant.
            first = Link(start.inputs, bound.law.sample, reads=(Read(regression),))
        last, population = bound.tables[regression.sample], bound.tree.population.kind
        propensities = Propensities(
            Propensities.of(start.inputs, "source", False).treatment,
            Propensities.of(regression.inputs, regression.sample, last.n_seen < last.n).selection,
        )
        given = tuple(
            i for i in bound.held if i.group == {"received": "treatment", "by": "by"}.get(population)
        )
        average = Average(given, "target" if population == "target" else "source", bound.subgroups)
        rules, periods = self._first_rules if bound.ruled else (), self._watched(regression)
        chain = Chain(self.grid, first, part, regression, average, None, propensities, periods, rules)
        if crossed:
            return replace(chain, weights=self._weights(chain, average))
        if debiased:
            return replace(chain, weights="representers", unbiased=bound.balanced_by_design)
        if bound.adjusted and any(smooth or not item.is_arms for item in given):
            return replace(
                chain, population=Link.regressing(FeaturesOf(first, BASELINE, part), given, "source")
            )
        return chain

    def _watched(self, regression: Link) -> tuple[Watched, ...]:
        """The periods up to a visit's. With one period and no rules, the grid's checks serve."""
        bound, found = self.bound, []
        for at, stage in enumerate(self._recipes.stages if bound.model.is_sequential or bound.policy else ()):
            table, rules = bound.tables[stage.sample], stage.rules if at else self._first_rules
            missing = bool(stage.stays) and table.n_seen < table.n
            propensities = Propensities.of(stage.inputs, stage.sample, missing)
            found.append(
                Watched(stage.name, stage.sample, propensities, stage.treatment, rules, stage.courses)
            )
            if any(visit.part in regression.parts for visit in stage.visits):
                break
        return tuple(found)

    def _debiased(self) -> bool:
        settings = self.settings
        continuous = list(dict.fromkeys(axis.column.name for axis in self.grid.axes if not axis.discrete))
        for name, value in (("method", "dml"), ("balance", "propensity")):
            if continuous and getattr(settings, name) == value:
                raise SpecError(
                    f"{argument(name, value)} needs a discrete treatment and a discrete 'by', but "
                    f"{quoted(continuous)} is continuous. Leave the setting out to get a curve. If it takes "
                    f"only a few values, give its node {kind('discrete')}."
                )
        return not continuous and settings.method != "plugin"

    def _weights(self, chain: Chain, average: Average) -> Balance | Propensities:
        history = tuple(item for item in chain.regression.inputs if not item.axis)
        baseline = tuple(item for item in history if item.group == "baseline")
        treatment, selection = chain.propensities.treatment, chain.propensities.selection
        if self.settings.balance == "propensity":
            if average.sample == "target":
                raise SpecError(
                    f"{argument('balance', 'propensity')} would need outcomes in the target. "
                    f"For Shift, use {argument('balance', 'riesz')}."
                )
            return chain.propensities
        toward: Average | Balance = average
        if (followup := chain.first).embedded:
            served = followup, chain.regression, treatment
            toward = Balance(
                chain.grid, baseline, followup.sample, seen_only=False, toward=average, serves=served
            )
        seen_only = chain.regression.seen_only
        regressions = chain.regression, treatment, *([selection] if selection and seen_only else [])
        return Balance(chain.grid, history, "source", seen_only, toward, regressions)
