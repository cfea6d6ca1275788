"""Stressing the assumptions: the graph's independences, unmeasured confounding, and Lee's bounds."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kgraph import data
from kgraph.api.checking import check
from kgraph.api.scrutiny import lee_bounds, robustness
from kgraph.errors import KGraphError, KGraphWarning, quoted
from kgraph.pictures.scrutiny import figure
from kgraph.report import numbers
from kgraph.report.blocks import Absent, Block, Caution, Heading, Paragraph, Picture, Table, Terms
from kgraph.report.numbers import Rounding
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import provenance
from kgraph.results.layout import label_text, long_name, title
from kgraph.spec import Plain, Settings

_MOST_TESTS = 30
_CHECK_SETTINGS = {"solver", "rank", "memory", "folds", "missing", "gaps", "na_values", "progress"}
_LEE_ASSUMPTIONS = ("no unmeasured confounding", "monotone selection")


def graph(study: Study, table: data.Table, watch: Watch) -> Iterator[Block]:
    settings = Settings.model_validate(study.settings.model_dump(include=_CHECK_SETTINGS))
    found = check(study.model, study.data, **replace(study, settings=settings).design)
    tests, verdict = found.kg.summary().sort_values("p_value", kind="stable"), found.attrs["verdict"]
    if tests.empty:
        yield Absent(verdict)
        return
    if edges := tests["missing_edge"][tests["rejected"]].tolist():
        doubt = f"The data contradict the graph, which may lack {quoted(edges)}, or a common cause there."
        watch.hear(KGraphWarning(doubt))
        yield Caution(f"{verdict} {doubt}")
    else:
        yield Paragraph(f"{verdict} That does not prove the graph right: other graphs would pass too.")
    shown = tests.head(_MOST_TESTS)
    columns = [
        ("Independence", shown["test"].tolist()),
        ("Rows", [f"{rows:,}" for rows in shown["n"]]),
        ("p", list(map(numbers.p_value, shown["p_value"]))),
        ("Adjusted p", list(map(numbers.p_value, shown["p_adjusted"]))),
        (
            "Verdict",
            ("rejected: " + shown["missing_edge"] + "?").where(shown["rejected"], "not rejected").tolist(),
        ),
    ]
    notes = ["A ⊥ B | C reads: A and B are independent among rows with the same C."]
    if len(shown) < len(tests):
        notes.append(f"The {len(shown)} smallest p-values of {len(tests):,} are shown.")
    notes += [note for note in provenance(found)["notes"] if note not in table.notes]
    yield Table("The independences that the graph implies", columns, remarks=1, note=" ".join(notes))


def confounding(study: Study, table: data.Table) -> Iterator[Block]:
    means = {name: each for name, each in study.estimands.items() if isinstance(each, Plain)}
    if reason := _not_two_arms(table) or (not means and "no estimand here is a plain mean"):
        yield Absent(
            f"Robustness values are for the difference between two arms' means of one outcome, and {reason}."
        )
        return
    yield Paragraph(
        "Suppose that a confounder was never measured. The robustness value is the share that it would have "
        "to explain, both of the outcome's residual variance and of the weights' mean square, to bring the "
        "effect to zero. The larger it is, the harder the effect is to explain away."
    )
    reference, _ = _arms(study, table)
    for name, estimand in means.items():
        if len(study.estimands) > 1:
            yield Heading(name)
        options: dict[str, Any] = study.design | {"level": study.level, "reference": reference}
        options["target"] = study.target if estimand.type == "shift" else None
        try:
            found = robustness(study.model, estimand, study.data, **options)
        except KGraphError as error:
            yield Absent(f"Not available. {error}")
            continue
        yield _robustness_values(found, table)
        yield Picture.of(figure(found), "Bounds on the effect as the unmeasured confounder grows stronger")


def _robustness_values(found: xr.Dataset, table: data.Table) -> Table:
    dims, rounded = found["estimate"].dims, Rounding.to(found["std_error"])
    points = np.meshgrid(*(found[dim].values for dim in dims), indexing="ij")
    columns = [
        (title(found, d), numbers.along(found, d, at.ravel())) for d, at in zip(dims, points, strict=True)
    ]
    columns.append(("Effect", rounded.each(found["estimate"].values.ravel())))
    for heading, name in (
        ("Robustness value", "robustness_value"),
        (f"For its {numbers.level(found)} interval to reach zero", "robustness_value_ci"),
    ):
        columns.append((heading, list(map(numbers.percent, found[name].values.ravel()))))
    return Table(long_name(found, "estimate"), columns, len(dims), note=_rows_used(found, table))


def bounds(study: Study, table: data.Table) -> Iterator[Block]:
    if reason := _not_two_arms(table) or (table.n_seen == table.n and "none is missing"):
        yield Absent(f"Lee's bounds are for two arms and one outcome that is partly missing, and {reason}.")
        return
    found = lee_bounds(study.model, study.data, level=study.level, **study.design)
    record, rounded = provenance(found), Rounding.to(found["std_error"])
    yield Paragraph(
        "These bounds do not need outcomes to be missing at random. They describe a narrower population "
        "than the results above: those in these data whose outcome would be seen in either arm."
    )
    (treatment,) = table.of(study.model.treatment.name)
    trimmed = f"{treatment.title} = {label_text(treatment.shown(found['trimmed_arm'].item()))}"
    reference, other = _arms(study, table)
    # The bounds are on the second level less the first; they must face as the differences above do.
    sign = 1 if reference == treatment.levels[0] else -1
    ends, interval = (np.sort(sign * found[name].values)[:, None] for name in ("estimate", "ci"))
    columns = [
        ("Bounds", rounded.intervals(*ends)),
        (f"{numbers.level(found)} interval", rounded.intervals(*interval)),
        (f"Trimmed from {trimmed}", [numbers.percent(found["trimmed_share"].item())]),
    ]
    compared = (
        f"{treatment.title} = {' less '.join(label_text(treatment.shown(a)) for a in (other, reference))}"
    )
    note = " ".join(
        [*(note for note in record["notes"] if note not in table.notes), _rows_used(found, table)]
    )
    yield Table(
        f"Effect on {record['outcome']} among the always-seen, {compared}", columns, 0, note=note.strip()
    )
    own = [each for each in record["assumptions"] if each["name"] in _LEE_ASSUMPTIONS]
    yield Terms("What they assume instead", [(each["name"].capitalize(), each["statement"]) for each in own])


def _arms(study: Study, table: data.Table) -> tuple[Any, Any]:
    """The reference arm, and the other."""
    (treatment,), asked = table.of(study.model.treatment.name), study.reference
    first, second = treatment.levels
    asked = next(iter(asked.values())) if isinstance(asked, Mapping) else asked
    return (second, first) if asked == second else (first, second)


def _rows_used(found: xr.Dataset, table: data.Table) -> str:
    """Dropping incomplete rows keeps more of them where fewer covariates are needed."""
    rows = int(found.attrs["n_rows"])
    return f"From the {rows:,} rows that have the covariates it needs." * (rows != table.n)


def _not_two_arms(table: data.Table) -> str:
    if table.request.model.is_sequential:
        return "this study has several visits"
    if not table.treatment:
        return "this study has no treatment"
    name = table.request.model.treatment.name
    column, *others = table.of(name)
    if others:
        return f"'{name}' has several columns"
    if column.kind != "discrete":
        return f"'{name}' is continuous"
    return f"'{name}' has {len(column.levels)} levels" * (len(column.levels) != 2)
