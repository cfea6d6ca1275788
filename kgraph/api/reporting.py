"""Running an analysis, and writing its report."""

from collections.abc import Mapping
from typing import Any

from kgraph._io import StrPath, atomic_path
from kgraph._warnings import listening
from kgraph.api.analysis import plan
from kgraph.api.arguments import Seed
from kgraph.api.references import with_reference
from kgraph.api.workup import gather
from kgraph.errors import SpecError
from kgraph.formats.guards import as_path
from kgraph.report.page import page
from kgraph.report.paths import check_output
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import bundle
from kgraph.results.scales import Scale, scale_of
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
        reference: The treatment value that differences are taken from. By default the first arm, or a
            curve's first dose. A dose within the data's range joins the grid.
        scale: How effects are compared with it: by "difference", "ratio" or "odds_ratio".
        title: The page's title.
        checks: Whether to add what needs more fits: the complete-case analysis, tipping points, robustness
            values, the check of the graph, diagnostics and Lee's bounds.

    The other arguments are `estimate`'s.
    """
    _check_page(path, title, checks)
    check_output(path, {"data": data, "target": target})
    scale, watch = scale_of(scale), Watch()
    options = {"target": target, "weights": weights, "cluster": cluster, "level": level, "rng": rng}
    with listening(watch.hear):
        planned = plan(model, estimand, data, **options, settings=settings)
        planned, reference = with_reference(planned, reference, None if scale == "difference" else scale)
        study = Study(planned._blueprint, planned._level, data, target, reference, scale, checks)
        evidence = gather(planned, study, watch)
        text = page(study, evidence, watch, title)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
    watch.pass_on()
    results = {name: analysis.result for name, analysis in evidence.analyses.items()}
    return bundle(results) if isinstance(estimand, Mapping) else results.popitem()[1]


def _check_page(path: StrPath, title: object, checks: object) -> None:
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise SpecError(f"A report is an HTML page, and '{path}' is not named so. End the name with .html.")
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise SpecError(f"'title' cannot be {brief(title)}. Give some text, or leave it out.")
    if not isinstance(checks, bool):
        raise SpecError(f"'checks' cannot be {brief(checks)}. Give True or False.")
