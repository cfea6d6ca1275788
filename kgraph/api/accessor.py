"""`result.kg`: what can be done with a result, or with a tree of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from kgraph.api import notebook
from kgraph.errors import SpecError
from kgraph.pictures import estimates, scrutiny
from kgraph.results import tables
from kgraph.results.apply import apply
from kgraph.results.build import bundle
from kgraph.results.contrast import contrast
from kgraph.results.decomposition import decompose
from kgraph.results.effects import compared, has_effects, tabulated
from kgraph.results.headlines import headlines, is_diagnostics
from kgraph.results.hypotheses import Alternative, Hypothesis
from kgraph.results.layout import dims_with_role
from kgraph.results.printing import PrintedTable, heading
from kgraph.results.scales import Scale
from kgraph.results.tipping import tipping_point
from kgraph.results.views import children, each, opened, quantile_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResultAccessor:
    """Contrasts, functions, tables and plots of one result. None of them changes it."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def contrast(self, reference: Any, scale: Scale = "difference") -> xr.Dataset:
        """Differences from a reference point, or ratios to it, in the same layout.

        `reference` is a level of the treatment, or a mapping from dimension to label: both doses of a
        treatment of two columns, say, or a subgroup to compare the others with. `scale` is "difference",
        "ratio", "odds_ratio" or "hazard_ratio"; the intervals of ratios are formed on the log scale.

        The reference keeps its place, with no effect, and does not widen the band. `effective_n` is the
        smaller of the two sides'. A distribution's `quantiles` and `embedding` are compared too.
        """
        return contrast(self._estimates("contrast"), reference, scale)

    def effects(
        self,
        reference: Any = None,
        scale: Scale = "difference",
        *,
        null: float | None = None,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """A row for each comparison with the reference. The table prints whole in 80 columns.

        After the labels and the `reference` come `estimate`, `ci_lower`, `ci_upper`, `std_error` and
        `p_value`, which is for that row alone. `Subgroups` adds `p_interaction`, for the row's column.

        Args:
            reference: As in `contrast`. By default it is the arm that a `ReferenceBased` names, or else the
                treatment's first level; a contrast or a slope is then tabulated as it is.
                A mediation's differences are those of `decompose`.
            scale: "difference", "ratio", "odds_ratio", or for an event's risks "hazard_ratio": the ratio of
                −log(1 − risk) at each time. It is marginal, and so no adjusted Cox coefficient.
            null: The effect that the p-value tests, such as a margin of non-inferiority. By default, none.
            alternative: "two-sided"; or "less" or "greater", for an effect below or above the `null`. The
                intervals stay two-sided, so a 95% one goes with a one-sided test at 2.5%.
        """
        return tabulated(
            compared(self._estimates("effects"), reference, scale, Hypothesis(null, alternative))
        )

    def apply(self, fn: Callable[[xr.DataArray], Any]) -> xr.Dataset:
        """A function of the estimate, in the same layout.

        `fn` takes a DataArray like `estimate` and returns a DataArray or a number. It is called on the
        estimate, then on each draw. A linear function gets an exact interval, and any other gets
        percentiles of the draws. A contrast keeps its reference.
        """
        return apply(self._estimates("apply"), fn)

    def decompose(self, reference: Any) -> xr.Dataset:
        """A mediation's "total", "direct" and "indirect" effects, and the "share" mediated, along `effect`.

        The direct effect keeps the mediators as under the `reference`, and the indirect effect is the rest.
        """
        return decompose(self._estimates("decompose"), reference)

    def quantiles(self) -> xr.Dataset:
        """A distribution's quantiles as a result of their own, to tabulate, plot or apply a function to."""
        return quantile_view(self._estimates("quantiles"))

    def tipping_point(self, reference: Any = None) -> pd.DataFrame:
        """The delta nearest zero, in each direction, at which a contrast's pointwise interval reaches zero.

        It is 0 where the interval holds zero already, and infinite where it never does; `note` says which.
        It is NaN if the arms' deltas are not on a straight line, and none lies between those listed.
        A grid of two arms' deltas gives the frontier: a row for each of the reference's deltas.
        Where deltas differ by arm, each arm has a column `delta[arm]`, and `delta` is the widest-ranging.
        """
        return tipping_point(self._estimates("tipping_point"), reference)

    def summary(self) -> pd.DataFrame:
        """One row a point: its labels, `estimate`, `std_error`, the bounds and `effective_n`.

        A result that is a table already, such as a check of the graph, keeps its own columns.
        """
        return tables.summary(opened(self._result))

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the result on `ax`, or on a new figure, and return the Axes.

        Doses and visits are drawn as curves with an interval and a band, and arms as intervals. A second
        dimension gets a colour for each of up to seven labels, or else a heat map.
        A result of three dimensions gets a panel for each label of one, and an array of Axes is returned.
        """
        if scrutiny.is_drawn_here(self._result):
            return scrutiny.plot(opened(self._result), ax)
        return estimates.plot(self._estimates("plot"), ax)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        result = opened(self._result)
        beside = () if tables.is_table(result) else notebook.beside_a_table(result)
        return notebook.plain("".join([self._table()._repr_html_() or "", *beside]))

    def _table(self) -> pd.DataFrame:
        """The effects, or where there are none the summary."""
        result = opened(self._result)
        if tables.is_table(result) or "estimate" not in result:
            return self.summary()
        if "quantiles" in result:
            return ResultAccessor(self.quantiles())._table()
        if has_effects(result) and ("draws" in result or "reference" in result.attrs):
            return self.effects()
        return PrintedTable.of(self.summary(), heading(result))

    def _estimates(self, method: str) -> xr.Dataset:
        if tables.is_table(self._result):
            raise SpecError(
                f"This result is a table, not an estimate, so '{method}' does not apply. "
                "Read it with .kg.summary()."
            )
        return opened(self._result)


class TreeAccessor:
    """The same for every estimand of a tree."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def contrast(self, reference: Any, scale: Scale = "difference") -> xr.DataTree:
        """Each estimand's differences from a reference point, or ratios to it."""
        return self._map(lambda result: contrast(result, reference, scale))

    def effects(
        self,
        reference: Any = None,
        scale: Scale = "difference",
        *,
        null: float | None = None,
        alternative: Alternative = "two-sided",
    ) -> pd.DataFrame:
        """The effects of those estimands that compare treatments, in one table with a column `estimand`."""
        results = self._those(lambda result: isinstance(reference, Mapping) or has_effects(result))
        test = Hypothesis(null, alternative)
        found = each(results, lambda result: tabulated(compared(result, reference, scale, test)))
        first, *others = found.values()
        if not self._tree.children:
            return first
        alike = all(table.attrs["heading"] == first.attrs["heading"] for table in others)
        heading = first.attrs["heading"] if alike else "Effects of each estimand"
        return PrintedTable.of(tables.stacked(found, "estimate"), **first.attrs | {"heading": heading})

    def apply(self, fn: Callable[[xr.DataArray], Any]) -> xr.DataTree:
        """A function of each estimand's estimate, with percentile intervals."""
        return self._map(lambda result: apply(result, fn))

    def decompose(self, reference: Any) -> xr.DataTree:
        """The direct and indirect effects of those estimands that are mediations."""
        return self._map(
            lambda each: decompose(each, reference), lambda each: bool(dims_with_role(each, "mediators_at"))
        )

    def quantiles(self) -> xr.DataTree:
        """The quantiles of those estimands that are distributions."""
        return self._map(quantile_view, lambda result: "quantiles" in result)

    def tipping_point(self, reference: Any = None) -> pd.DataFrame:
        """The tipping points of those estimands that are sensitivity analyses, in one table."""
        results = self._those(lambda result: bool(dims_with_role(result, "delta")))
        found = each(results, lambda result: tipping_point(result, reference))
        return tables.stacked(found, "direction") if self._tree.children else next(iter(found.values()))

    def summary(self) -> pd.DataFrame:
        """Every estimand's summary in one table, with a column `estimand`; or the diagnostics' headlines."""
        if is_diagnostics(self._tree):
            return headlines(self._tree)
        found = each(children(self._tree), tables.summary)
        return tables.stacked(found, "estimate") if self._tree.children else next(iter(found.values()))

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw every estimand on one new figure, and return a mapping from its name to its Axes."""
        if not self._tree.children:
            return ResultAccessor(self._tree.to_dataset()).plot(ax)
        if ax is not None:
            raise SpecError("Several estimands do not fit on one Axes. Plot one: tree[name].kg.plot(ax).")
        if is_diagnostics(self._tree):
            return scrutiny.plot_all(self._tree)
        return estimates.plot_all(children(self._tree))

    def __repr__(self) -> str:
        if is_diagnostics(self._tree):
            return repr(self.summary())
        return "\n\n".join(f"{name}: {ResultAccessor(each)!r}" for name, each in children(self._tree).items())

    def _repr_html_(self) -> str:
        if is_diagnostics(self._tree):
            return str(self.summary()._repr_html_())
        named = children(self._tree).items()
        return notebook.plain(
            "".join(f"<h4>{escape(name)}</h4>{ResultAccessor(r)._repr_html_()}" for name, r in named)
        )

    def _those(self, fits: Callable[[xr.Dataset], bool]) -> dict[str, xr.Dataset]:
        """The results that fit; or all, if none does, so that the first explains why not."""
        if is_diagnostics(self._tree):
            raise SpecError("These are diagnostics. Choose tree['estimate'] or tree['naive'] first.")
        results = children(self._tree)
        return {name: result for name, result in results.items() if fits(result)} or results

    def _map(
        self, fn: Callable[[xr.Dataset], xr.Dataset], fits: Callable[[xr.Dataset], bool] = lambda _: True
    ) -> xr.DataTree:
        results = each(self._those(fits), fn)
        if not self._tree.children:  # tree[name] is itself a tree, and stands for its one result
            return xr.DataTree(next(iter(results.values())), name=self._tree.name)
        tree = bundle(results)
        tree.attrs |= self._tree.attrs
        return tree
