"""Running an analysis, and writing its report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kgraph._io import StrPath, atomic_path
from kgraph._warnings import listening
from kgraph.api.analysis import plan
from kgraph.api.arguments import Seed, named_estimands, seed_of, settings_of
from kgraph.api.scrutiny import diagnosed
from kgraph.errors import SpecError
from kgraph.formats.guards import as_path
from kgraph.report import checks as checking
from kgraph.report.diagnostics import diagnostics
from kgraph.report.page import page
from kgraph.report.paths import check_output
from kgraph.report.references import checked_reference
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import bundle
from kgraph.results.scales import Scale, scale_of
from kgraph.results.views import children
from kgraph.spec import Estimand, Model, Settings
from kgraph.spec.base import brief


def write_report(
    path: StrPath,
    model: Model,
    estimand: Estimand | Mapping[str, Estimand],
    data: Any,
    *,
    target: Any = None,
    weights: str | None = None,
    cluster: str | None = None,
    level: float = 0.95,
    rng: Seed = 0,
    settings: Settings | None = None,
    reference: Any = None,
    scale: Scale = "difference",
    title: str | None = None,
    checks: bool = True,
) -> Any:
    """Estimate, write one self-contained HTML page about it, and return what `estimate` would.

    Args:
        path: The .html file to write.
        reference: The treatment value that differences are taken from. By default the first arm; a
            curve has none.
        scale: How effects are compared with it: by "difference", "ratio" or "odds_ratio".
        title: The page's title.
        checks: Whether to add the graph check, diagnostics, robustness values and Lee's bounds, which
            need more fits. The other arguments are `estimate`'s.
    """
    _check_page(path, title, checks)
    check_output(path, {"data": data, "target": target})
    named, seed, settings = named_estimands(estimand), seed_of(rng), settings_of(settings)
    study = Study(
        model, named, data, target, weights, cluster, level, seed, settings, reference, scale_of(scale)
    )
    several, watch = isinstance(estimand, Mapping), Watch()

    with listening(watch.hear):
        planned = plan(model, estimand, data, target=target, level=level, **study.design)
        study = replace(
            study,
            reference=checked_reference(
                reference, None if scale == "difference" else scale, planned._blueprint
            ),
        )
        trees = watch.attempt("The diagnostics", lambda: diagnosed(planned)) if checks else None
        if isinstance(trees, dict):
            found = {name: tree["estimate"].to_dataset() for name, tree in trees.items()}
            result = bundle(found) if several else next(iter(found.values()))
        else:
            result = planned.run()
            found = children(result) if several else dict.fromkeys(named, result)

        table, scrutiny = planned._blueprint.tables["source"], []
        if trees is not None:
            scrutiny = [
                watch.section("check", "Check of the graph", checking.graph(study, table, watch)),
                watch.section("diagnostics", "Diagnostics", diagnostics(trees)),
                watch.section("robustness", "Unmeasured confounding", checking.confounding(study, table)),
                watch.section("bounds", "Lee's bounds", checking.bounds(study, table)),
            ]
        text = page(study, found, table, scrutiny, watch.cautions, title)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
    watch.pass_on()
    return result


def _check_page(path: StrPath, title: object, checks: object) -> None:
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise SpecError(f"A report is an HTML page, and '{path}' is not named so. End the name with .html.")
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise SpecError(f"'title' cannot be {brief(title)}. Give some text, or leave it out.")
    if not isinstance(checks, bool):
        raise SpecError(f"'checks' cannot be {brief(checks)}. Give True or False.")
