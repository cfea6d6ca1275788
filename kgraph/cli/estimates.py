"""What `run` prints: effects and then means for people, and one table for programs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from kgraph.cli.streams import printable
from kgraph.errors import SpecError
from kgraph.results.contrast import contrast
from kgraph.results.effects import caption, compared, has_effects, tabulated
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.layout import compared_along
from kgraph.results.printing import heading, narrow
from kgraph.results.references import default_reference
from kgraph.results.scales import Scale
from kgraph.results.tables import labels_by_codes, stacked, summary
from kgraph.results.views import embedding_view, quantile_view
from kgraph.spec import Distribution, Estimand


@dataclass(frozen=True)
class Shown:
    results: Mapping[str, xr.Dataset]
    estimands: Mapping[str, Estimand]
    reference: Any
    scale: Scale
    test: Hypothesis

    def table(self) -> pd.DataFrame:
        """The means, or with a reference the contrasts in their layout."""
        tables: dict[str, pd.DataFrame] = {}
        for name, result in self.results.items():
            if self.reference is not None and compared_along(result):
                result = (compared if "estimate" in result else contrast)(result, self.reference, self.scale)
            for at, view in enumerate(self._views(name, result)):
                while at and (name in self.results or name in tables):
                    name += " quantiles"
                tables[name] = summary(view)
        return stacked(tables, "estimate") if len(tables) > 1 else tables.popitem()[1]

    def effects(self) -> pd.DataFrame:
        """With their p-values, and a first column that names each estimand if there are several."""
        tables: dict[str, pd.DataFrame] = {}
        for name, result in self.results.items():
            views = self._views(name, effect) if (effect := self._effect(result)) is not None else ()
            for at, view in enumerate(views):
                tables[f"{name} quantiles" if at else name] = pd.DataFrame(tabulated(view))
        if not tables:
            raise SpecError("A plain mean compares no treatments, so it has no effects. Leave --effects out.")
        return (
            stacked(tables, "estimate") if len(self.results) > 1 or len(tables) > 1 else tables.popitem()[1]
        )

    def text(self) -> str:
        effects, means = [], []
        for name, result in self.results.items():
            prefix = f"{name}: " if len(self.results) > 1 else ""
            for view in self._views(name, effect) if (effect := self._effect(result)) is not None else ():
                effects.append(narrow(tabulated(view), prefix + caption(view), self.scale, printable))
            for view in self._views(name, result):
                table = labels_by_codes(summary(view))
                means.append(narrow(table, prefix + heading(embedding_view(view)), None, printable))
        return "\n\n".join(effects + means)

    def _effect(self, result: xr.Dataset) -> xr.Dataset | None:
        reference = self.reference if default_reference(result) is not None else None
        return compared(result, reference, self.scale, self.test) if has_effects(result) else None

    def _views(self, name: str, result: xr.Dataset) -> Iterator[xr.Dataset]:
        """A distribution's quantiles if it names some, and its CDF if it names outcomes or neither."""
        estimand = self.estimands[name]
        quantiles = isinstance(estimand, Distribution) and estimand.quantiles and "quantiles" in result
        if not quantiles or getattr(estimand, "outcomes", None) is not None:
            yield result
        if quantiles:
            yield quantile_view(result)
