"""The explicit terms of each fit, by double selection (Belloni, Chernozhukov and Hansen 2014).

A penalty shrinks a weak term, and what is left of a confounder is credited to the treatment. So terms are
sought for the fit's own target, for the treatment, and for being seen, and all of them join the fit. A term
that all the searches miss is weak in each, and the bias that it leaves is the product of small things.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.data.summed.sampling import SAMPLE_ROWS
from kgraph.data.sums import map_reduce
from kgraph.estimation.tuning import unpenalised
from kgraph.estimation.tuning.pools import Pools
from kgraph.estimation.tuning.variables import Variables
from kgraph.planning.budget import Costs
from kgraph.planning.links import BASELINE, Link
from kgraph.planning.readouts import Constant, TreatmentOf, Unseen
from kgraph.planning.samples import Tables
from kgraph.planning.steps import Balance, Propensities
from kgraph.ridge.dependence import Clustering
from kgraph.ridge.likelihood import principal_axes
from kgraph.ridge.moments import Targets
from kgraph.ridge.precision import precisions
from kgraph.search.level_means import level_means
from kgraph.search.space import Space, SparseModel
from kgraph.search.stages import Block, SearchStage, Streamed
from kgraph.search.stepwise import Search
from kgraph.terms import standing
from kgraph.terms.shapes import Level, Line, Modes
from kgraph.terms.term import Features, Term, product, width_of, within
from kgraph.terms.variables import Label, Number, Variable

_SEARCH_ROWS, _PROBE_ROWS = 8192, 2048
_MOST_TARGETS = 3
_SEARCHED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A fit's terms, and the searches that found them by what each explains."""

    terms: tuple[Term, ...]
    found: Mapping[str, SparseModel]
    left_out: tuple[Term, ...]  # of those chosen, for lack of room
    unexplained: Targets  # the leading components of the fit's summary, less its own search's fit


class Adjuster:
    """Remembers variables and searches, so that fits share them."""

    def __init__(
        self,
        costs: Costs,
        tables: Tables,
        summary: Callable[[Link], Targets],
        pools: Pools,
        given: Mapping[Link, Sequence[Term]],
    ) -> None:
        self.given = given
        self.costs, self.tables, self.summary, self.pools = costs, tables, summary, pools
        self.typical = cache(tables.typical)
        self.variables = Variables(costs, tables)
        self._found, self.plain_lines = cache(self._search), cache(self._plain_lines)
        self.adjustment = cache(self._adjustment)

    def _plain_lines(self, step: Link) -> Term | None:
        """Those with no penalty, if the link has any."""
        if not unpenalised.has_plain_lines(step.inputs):
            return None
        return unpenalised.plain_lines(self.variables(step.inputs), self.pools.of(step, _SEARCH_ROWS))

    def _standing(self, step: Link) -> Iterator[Term]:
        known, rows = self.variables(step.inputs), self.pools.of(step, _SEARCH_ROWS)
        axes, covariates = ([v for v in known if v.axis == each] for each in (True, False))
        treatments, plain = [v for v in axes if v.group == "treatment"], self.plain_lines(step)
        if _is_linear(step):
            yield from (Term.of(standing.main_effect(axis), prior="flat") for axis in axes)
        else:
            yield from standing.along_axes(axes, self.typical(step.sample))
        if plain and plain.products:
            yield plain
        yield from standing.of_covariates(covariates, besides=plain.products if plain else ())
        yield from (Term((each,), "flat") for each in unpenalised.by_subgroup(step.inputs, treatments, rows))
        strata = (
            *unpenalised.of_strata(step.inputs, rows),
            *unpenalised.by_stratum(step.inputs, treatments, rows),
        )
        if strata:
            yield Term(strata, "redundant", "effects that vary with the strata")
        yield from self.given.get(step, ())

    def labels(self, step: Link) -> list[Label]:
        """Its covariates that hold labels, whatever their kernel, and numbers that were taken for codes."""
        columns = [(c, item.group) for item in step.inputs if not item.axis for c in item.columns if c.levels]
        declared = (
            variable
            for column, group in columns
            for variable in self.variables.of_column(column, group, False)
        )
        found = (variable for term in self._found(step)[0].variances for variable in term.variables)
        return [v for v in dict.fromkeys([*declared, *found]) if isinstance(v, Label) and not v.axis]

    def searched(self, step: Link) -> SparseModel:
        return self._found(step)[0]

    def predictors(self, step: Link) -> list[Number | Label]:
        """The columns that its chosen terms read. Labels with many levels are left out."""
        found = dict.fromkeys(variable for term in self._found(step)[0].chosen for variable in term.variables)
        known = [variable for variable in self.variables(step.inputs) if not variable.axis]
        return [v for v in found if v in known and not (isinstance(v, Label) and v.many)]

    def precision_weighted(self, step: Link) -> Rows | None:
        """The step's rows, weighted by their noise's precision too; or None, if that would serve nothing.

        It serves a curve along a dose, on rows so few that a noisy stretch can pass for a bend.
        """
        doses = [v for v in self.variables(step.inputs) if v.axis and isinstance(v, Number)]
        rows = self.pools.of(step, _SEARCH_ROWS)
        if not doses or _is_linear(step) or len(rows) < self.costs.rows(step):
            return None
        features, (model, unexplained) = Features(rows), self._found(step)
        fitted = model(features)[0]
        score = np.tanh((fitted - fitted.mean()) / (2 * fitted.std() + 1e-300))
        predictors = np.vstack([score, score**2, *(features.shape(Line(dose)) for dose in doses)])
        return replace(rows, weight=rows.weight * precisions(predictors.T, unexplained(rows), rows.weight))

    def clustering(self, step: Link) -> Clustering:
        table = self.tables[step.sample]
        return Clustering.of(self.pools.of(step, _PROBE_ROWS), self.costs.rows(step), table.effective_units)

    def _space(self, step: Link) -> Space:
        known = self.variables(step.inputs)
        known = [variable for variable in known if not (variable.axis and _is_linear(step))]
        codes = (self.variables.as_codes(v) for v in known if isinstance(v, Number) and not v.axis)
        searched = () if _embeds_baseline(step) else tuple(variable for variable in known if variable.varies)
        return Space(searched, tuple(filter(None, codes)), self.typical(step.sample)[:_SEARCH_ROWS])

    def _search(self, step: Link) -> tuple[SparseModel, Targets]:
        rows, summary = self.pools.of(step, _SEARCH_ROWS), self.summary(step)
        centre, axes, effective_targets = principal_axes(summary(rows), _MOST_TARGETS)
        targets = partial(_components, summary, centre, axes)

        base, room = self._standing(step), self.costs.terms(step)
        search = Search(
            self._space(step),
            within(list(dict.fromkeys(base)), room),
            _subject(step),
            effective_targets,
            room,
        )
        # A confounder must be missed in the propensities and in the target, so only one needs a deep search.
        deep = not isinstance(step.readout, TreatmentOf | Unseen)
        stages = list(islice(self._stages(step, targets), None if deep else 1))
        model = search.run(stages, pursue=deep)
        return model, partial(_unexplained, targets, model)

    def _stages(self, step: Link, targets: Targets) -> Iterator[SearchStage]:
        """Two samples; a fifth of the table; and all of it, if that is still finding terms.

        A term that is missed has a t statistic below about 4.5 in each search. With 8,192 rows in one and
        a fifth of n in the other, it leaves a bias of at most 4.5² √(5 / 8,192) = 0.5 standard errors.
        """
        n = self.costs.rows(step)
        for size in (_SEARCH_ROWS, SAMPLE_ROWS):
            rows = self.pools.of(step, size)
            clustering = replace(Clustering.of(rows), sample=rows[:_PROBE_ROWS])
            yield SearchStage(Block.of(rows, targets), clustering)
            if len(rows) >= n:
                return
        clustering = replace(self.clustering(step), sample=clustering.sample)
        sample, table = Block.of(rows[:_SEARCH_ROWS], targets), self.tables[step.sample]
        if n * _SEARCHED_SHARE > len(rows):
            yield SearchStage(
                sample, clustering, Streamed(table, self.pools.share(step, _SEARCHED_SHARE), targets)
            )
        yield SearchStage(
            sample, clustering, Streamed(table, self.pools.share(step, 1.0), targets), optional=True
        )

    def _companions(self, step: Link) -> dict[str, Link]:
        """The regressions that decide whose rows inform the step's fit at each treatment."""
        table, found = self.tables[step.sample], {}
        companions = Propensities.of(step.inputs, step.sample, step.seen_only and table.n_seen < table.n)
        treated = any(item.group == "treatment" and not item.randomised for item in step.inputs)
        if treated and not _embeds_baseline(step) and companions.treatment.inputs:
            found["treatment"] = companions.treatment
        if companions.selection:
            found["selection"] = companions.selection
        return found

    def _models(self, steps: Mapping[str, Link]) -> dict[str, SparseModel]:
        """Long searches run side by side. What they share is made first, so that it is made once."""
        if self.costs.rows(steps["target"]) >= _SEARCH_ROWS:
            for step in steps.values():
                self.summary(step)
                self._space(step)
            map_reduce(self._found, lambda first, _: first, steps.values())
        return {name: self._found(step)[0] for name, step in steps.items()}

    def _adjustment(self, step: Link) -> Adjustment:
        found = self._models({"target": step} | self._companions(step))
        own, unexplained = self._found(step)
        chosen = [term for model in found.values() for term in model.chosen]
        chosen = [replace(term, prior="wide") if term.width == 1 else term for term in dict.fromkeys(chosen)]
        units = self.units(step)
        chosen = [term for term in chosen if _is_plain(term) or units.isdisjoint(term.columns)]
        base = [term for term in own.variances if term not in own.chosen]
        terms = list(dict.fromkeys([*chosen, *base]))

        treatments = [variable for variable in self.variables(step.inputs) if variable.group == "treatment"]
        means = self.level_means(step, terms)
        rows, covariates = self.costs.rows(step), [v for v in self.variables(step.inputs) if not v.axis]
        room = standing.second_order_room(covariates, rows)
        contrasts = [] if _is_linear(step) else standing.contrasts(treatments, self.typical(step.sample))
        modifiers = list(standing.modifiers(contrasts, [*means, *terms], room))
        room -= sum(term.width for term in modifiers if not term.by_level)
        # The most needed come first.
        along, rest = ([term for term in base if term.on_axes == each] for each in (True, False))
        wanted = [
            *along,
            *self._followers(step),
            *means,
            *rest[:1],
            *chosen,
            *rest[1:],
            *modifiers,
            *standing.around(chosen),
        ]
        if not isinstance(step.readout, TreatmentOf | Unseen):
            crossable = [variable for variable in covariates if variable.column not in units]
            wanted += standing.dense(_by_importance(crossable, found.values()), room)
        kept = within(list(dict.fromkeys(wanted)), self.costs.terms(step))
        return Adjustment(kept, found, tuple(term for term in chosen if term not in kept), unexplained)

    def units(self, step: Link | Balance) -> set[Column]:
        """The labels that may name a panel's units, if one coefficient is asked for. Their effects only add.

        A unit and a period determine the treatment, so crossing them would leave it nothing to explain.
        """
        labels = (v for v in self.variables(step.inputs) if isinstance(v, Label) and _is_linear(step))
        return {v.column for v in labels if v.many or v.column.name == self.tables["source"].cluster}

    def _followers(self, step: Link) -> Iterator[Term]:
        """Having kept to a rule throughout is a product over all periods, which no search would find."""
        sample = self.typical(step.sample)
        arms = [v for v in self.variables(step.inputs) if isinstance(v, Label) and v.group == "treatment"]
        for course in dict.fromkeys(step.courses):
            if course.earlier and (counts := np.bincount(course(sample)))[1:].any():
                variable = Variable("the rule", course.earlier[0][0], "baseline", view=course)
                label = Label.of(variable, np.arange(len(counts)), tuple(range(len(counts))), counts)
                groups = [Level(label, int(code)) for code in np.flatnonzero(counts) if code]
                going_on = [(g, Level(arm, g.code - 1)) for g in groups for arm in arms if course.now]
                products = (*((group,) for group in groups), *(product(*each) for each in going_on))
                yield Term(products, "redundant", "having followed a rule")

    def balancing(self, step: Balance) -> tuple[Term, ...]:
        """Whatever terms of the links that it serves read its own columns alone."""
        groups = {item.group for item in step.inputs}
        terms = (term for link in step.serves for term in self.adjustment(link).terms)
        found = [term for term in terms if all(variable.group in groups for variable in term.variables)]
        return within(list({term.products: term for term in found}.values()), self.costs.terms(step))

    def level_means(self, step: Link, terms: list[Term]) -> list[Term]:
        """They belong to the labels, so the treatment's own kernel makes no difference to them."""
        treatments = self.variables(
            [replace(item, spec=None) for item in step.inputs if item.group == "treatment"]
        )
        labels = dict.fromkeys(v for term in terms for v in term.variables if isinstance(v, Label) and v.many)
        straight = _is_linear(step) or self.costs.settings.fixed
        if not labels or not treatments:
            return []
        curves = [Modes(variable, 3) for variable in treatments if isinstance(variable, Number)]
        shapes = [*standing.contrasts(treatments, self.typical(step.sample)), *curves]
        given = Term(standing.raw_lines(treatments) if straight else tuple((each,) for each in shapes))
        covariates = [term for term in terms if all(v.group != "treatment" for v in term.variables)]
        others = [term for term in covariates if term.width == 1 or len(term.products) > 1 or _is_plain(term)]
        others = [term for term in others if not straight or labels.keys().isdisjoint(term.variables)]
        means = level_means(self.tables[step.sample], list(labels), given, others, step.seen_only)
        return [Term.of(shape, prior="wide") for shape in means]


def _by_importance(
    covariates: Sequence[Number | Label], models: Iterable[SparseModel]
) -> list[Number | Label]:
    """Those whose lines are steepest in any of the models come first."""
    sizes = dict.fromkeys(covariates, 0.0)
    for model in models:
        products = (shapes for term in model.variances for shapes in term.products)
        start = 1
        for shapes in products:
            stop = start + width_of(shapes)
            if len(shapes) == 1 and shapes[0].variable in sizes:
                sizes[shapes[0].variable] += float(np.sum(model.coefficients[start:stop] ** 2))
            start = stop
    return sorted(covariates, key=lambda variable: -sizes[variable])


def _is_plain(term: Term) -> bool:
    """Whether it is the effects of one label of a few levels."""
    return term.products == standing.raw_lines(term.variables)


def _is_linear(step: Link | Balance) -> bool:
    return any(item.linear for item in step.inputs)


def _embeds_baseline(step: Link) -> bool:
    return step.embedded is not None and step.embedded.groups == BASELINE


def _subject(step: Link) -> str:
    if step.needs:
        return "the follow-up"
    return {TreatmentOf: "the treatment", Constant: "the treatment", Unseen: "dropping out"}.get(
        type(step.readout), "the outcome"
    )


def _components(summary: Targets, centre: Array, axes: Array, rows: Rows) -> Array:
    return np.asarray((summary(rows) - centre) @ axes)


def _unexplained(targets: Targets, model: SparseModel, rows: Rows) -> Array:
    return np.asarray(targets(rows) - model(Features(rows)).T)
