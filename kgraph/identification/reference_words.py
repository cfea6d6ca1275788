"""The formulas of analyses that do not take those who leave to be missing at random."""

from collections.abc import Iterator

from kgraph.identification.render import Formula, latex_name
from kgraph.spec import Model, ReferenceBased

# A leaver's outcome, as text and as LaTeX.
_PREDICTED = {
    "at_random": ("Q(d, H)", "Q(d, H)"),
    "copy_reference": ("Q(r, H)", "Q(r, H)"),
    "jump_to_reference": ("Q(r, H − μ(d) + μ(r))", r"Q(r, H - \mu(d) + \mu(r))"),
    "copy_increments": ("Q(r, H − μ(d) + μ(r)) + Δ", r"Q(r, H - \mu(d) + \mu(r)) + \Delta"),
}


def reference_based(model: Model, based: ReferenceBased, given: str | None) -> Formula:
    """The mean of an outcome that is completed from the reference arm, in a population `given` in words."""
    y, d = ("Y" if model.visits else model.outcome.name), model.treatment.name
    head = (
        f"E[{y}(d)] = E[E[Y* | {d} = d, X]]",
        rf"E[{latex_name(y)}(d)] = E[E[Y^* \mid {latex_name(d)} = d, X]]",
    )
    lines = [head, *_completed(based, y), *((each, rf"\text{{{each}}}") for each in _symbols(based, given))]
    text, latex = zip(*lines, strict=True)
    return Formula(",  where ".join(text), r"\begin{gathered}" + r" \\ ".join(latex) + r"\end{gathered}")


def _completed(based: ReferenceBased, y: str) -> Iterator[tuple[str, str]]:
    yield f"Y* = {y} if it is seen", rf"Y^* = {latex_name(y)} \text{{ if it is seen}}"
    for method in dict.fromkeys((*based.methods, *(("at_random",) if based.reason else ()))):
        (text, latex), when = _PREDICTED[method], f" after leaving, by {method.replace('_', ' ')}"
        when = " after leaving at random" if method == "at_random" else when
        yield f"Y* = {text}{when}", rf"Y^* = {latex} \text{{{when}}}"


def _symbols(based: ReferenceBased, given: str | None) -> Iterator[str]:
    yield "X is the baseline" + (f", averaged over {given}" if given else "") + ", and r is the reference arm"
    yield "Q(a, H) is the mean outcome in arm a, had nobody left, given the history H at leaving"
    if based.moves:
        yield "μ(a) is the mean of the earlier outcomes in arm a, given X"
    if "copy_increments" in based.methods:
        yield "Δ is μ(d) − μ(r) at the last visit attended"


def with_delta(formula: Formula, *, per_visit: bool) -> Formula:
    """For a formula that does not show its own delta."""
    share = "the mean number of visits since leaving" if per_visit else "the share unseen"
    words = f"times {share} under d is added to that mean"
    latex = rf"\begin{{gathered}}{formula.latex} \\ \delta \text{{ {words}}}\end{{gathered}}"
    return Formula(f"{formula},  where δ {words}", latex)
