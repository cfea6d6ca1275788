"""What the data say of the graph, and the bounds that do without missing at random."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kgraph import data
from kgraph.errors import KGraphWarning, quoted
from kgraph.report.blocks import Absent, Block, Caution, Paragraph, Table, Terms
from kgraph.report.evidence import Extra, arms
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import numbers, provenance
from kgraph.results.layout import label_text
from kgraph.results.numbers import Rounding

_MOST_TESTS = 30
_LEE_ASSUMPTIONS = ("randomisation", "no unmeasured confounding", "monotone selection")


def graph(study: Study, found: Extra, watch: Watch) -> Iterator[Block]:
    if not isinstance(found, xr.Dataset):
        yield from filter(None, [found])
        return
    tests, verdict = found.kg.summary().sort_values("p_value", kind="stable"), found.attrs["verdict"]
    if tests.empty:
        yield Absent(verdict)
        return
    if edges := tests["missing_edge"][tests["rejected"]].tolist():
        doubt = f"The data contradict the graph, which may lack {quoted(edges)}, or a common cause there."
        watch.hear(KGraphWarning(doubt))
        yield Caution(f"{verdict} {doubt}")
    else:
        yield Paragraph(f"{verdict} Other graphs would pass too, and no test can find a hidden confounder.")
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
    notes += [note for note in provenance(found)["notes"] if note not in study.table.notes]
    yield Table("The independences that the graph implies", columns, remarks=1, note=" ".join(notes))


def bounds(study: Study, found: Extra) -> Iterator[Block]:
    if not isinstance(found, xr.Dataset):
        yield from filter(None, [found])
        return
    table = study.table
    record, rounded = provenance(found), Rounding.to(found["std_error"])
    yield Paragraph(
        "These bounds do not need outcomes to be missing at random. They describe a narrower population "
        "than the results above: those in these data whose outcome would be seen in either arm."
    )
    (treatment,) = table.treatment
    trimmed = f"{treatment.title} = {label_text(treatment.shown(found['trimmed_arm'].item()))}"
    reference, other = arms(study)
    # The bounds are on the second level less the first; they must face as the differences above do.
    sign = 1 if reference == treatment.levels[0] else -1
    ends, interval = (np.sort(sign * found[name].values)[:, None] for name in ("estimate", "ci"))
    columns = [
        ("Bounds", rounded.intervals(*ends)),
        (f"{numbers.level(found)} CI", rounded.intervals(*interval)),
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


def _rows_used(found: xr.Dataset, table: data.Table) -> str:
    """Dropping incomplete rows keeps more of them where fewer covariates are needed."""
    rows = int(found.attrs["n_rows"])
    return f"From the {rows:,} rows that have the covariates it needs." if rows != table.n else ""
