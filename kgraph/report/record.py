"""What the numbers rest on, and how to get them again."""

import hashlib
import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kgraph._version import __version__
from kgraph.data.sources.once import ReadOnce
from kgraph.data.sources.opening import Worksheet
from kgraph.errors import quoted
from kgraph.formats.documents import dump_toml
from kgraph.formats.specfile import to_document
from kgraph.pictures.graphs import model_svg
from kgraph.report.blocks import Block, Equation, Heading, Listing, Paragraph, Picture, Terms
from kgraph.report.study import Study
from kgraph.spec.estimands import reference_based_of

Records = Mapping[str, Mapping[str, Any]]  # each estimand's provenance

_DETOURS = {
    "mediation": "It predicts the outcome from {through} too, and averages that as under another treatment.",
    "front-door": "No adjustment set exists, so it follows the effect through {through}: the front door.",
    "instrumental": "It divides the instrument's effect on the outcome by its effect on {through}.",
}
_METHODS = {"dml": "debiased", "plugin": "plug-in kernel ridge regression"}


def identification(study: Study, records: Records) -> Iterator[Block]:
    first = next(iter(study.estimands.values()))
    yield Picture(
        "The causal graph. An arrow that is absent is an assumption.", model_svg(study.model, first)
    )
    for proved, caption in ((True, "Assumed by the graph"), (False, "Assumed besides")):
        users: dict[tuple[str, str], list[str]] = {}
        for name, record in records.items():
            for each in record["assumptions"]:
                if each["proved"] == proved:
                    users.setdefault((each["name"], each["statement"]), []).append(name)
        items = [
            (
                title.capitalize(),
                statement + (f" (For {quoted(names)}.)" if len(names) < len(records) else ""),
            )
            for (title, statement), names in users.items()
        ]
        yield Terms(caption, items)


def _formulas(study: Study, records: Records) -> Iterator[Block]:
    for name, record in records.items():
        yield Heading(f"Formula for '{name}'" if len(records) > 1 else "Formula")
        baseline, followup = (quoted(study.informative(record[key]), 40) for key in ("baseline", "followup"))
        words = f"The estimate adjusts for {baseline}." if baseline else "No baseline adjustment is needed."
        if followup and record["regime"] == "sequential":
            words += f" Period by period, it also adjusts for what is known by then of {followup}."
        elif record["regime"] in _DETOURS:
            through = quoted(getattr(study.queries[name].identification.tree, "through", ()), 40)
            words += " " + _DETOURS[record["regime"]].format(through=through)
        elif followup:
            words += (
                f" It also uses {followup} to predict the outcome, and then averages that over its "
                "distribution under each treatment, so that no part of the effect is adjusted away."
            )
        yield Paragraph(words)
        yield Equation(re.split(r",  (?=where )", record["formula"]))


def provenance(study: Study, records: Records, left_out: Sequence[str]) -> Iterator[Block]:
    first = next(iter(records.values()))
    facts = [("Data", _described(study.data))]
    if study.target is not None:
        facts.append(("Target", _described(study.target)))
    if weights := study.table.weights:
        facts.append(("Sampling weights", f"'{weights}'"))
    if cluster := study.table.cluster:
        facts.append(("Clusters", f"{first['n_clusters']:,}, by '{cluster}'"))
    for title, column in (("Counts", "counts"), ("Strata", "strata"), ("Imputations", "imputation")):
        facts += [(title, f"'{first[column]}'")] if column in first else []
    for name, record in records.items():
        method = _METHODS[record["method"]] + (" and cross-fitted" if record["cross_fitted"] else "")
        method += f"; {record['regime']} formula; "
        if study.settings.fixed:
            method += f"a fixed {record['regression']} regression"
        else:
            method += f"{record['tuning']} tuning; " + (
                f"rank {record['rank']:,}" if "rank" in record else "exact solver"
            )
        if reference_based_of(study.estimands[name]):
            method += "; the estimator's own standard error, which is smaller than that of Rubin's rules"
        if record["n_censored"]:
            method += f"; {record['n_censored']:,} extreme weights censored"
        facts.append((f"Method for '{name}'" if len(records) > 1 else "Method", method))
        terms = [term for fit in record["terms"].values() for each in fit.values() for term in each]
        if terms:
            facts.append(
                (
                    "Terms chosen" + (f" for '{name}'" if len(records) > 1 else ""),
                    "; ".join(dict.fromkeys(terms)),
                )
            )
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "xarray"))
    facts += [
        ("Seed", str(study.seed)),
        ("Software", f"kgraph {__version__}, Python {platform.python_version()}, {libraries}"),
        ("Written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"),
    ]
    yield Terms("", facts)
    yield from _formulas(study, records)
    if left_out:
        yield Heading("What is left out, and why")
        yield from map(Paragraph, dict.fromkeys(left_out))
    if notes := dict.fromkeys(note for record in records.values() for note in record["notes"]):
        yield Heading("How the data were read")
        yield from map(Paragraph, notes)
    yield Listing("The spec: save it as analysis.toml and run kgraph run analysis.toml DATA", _spec(study))


def _described(data: Any) -> str:
    """A file by its name and digest. Its folder is the user's own business."""
    data = data.path if isinstance(data, ReadOnce) else data
    if not isinstance(data, str | os.PathLike):
        return f"a {type(data).__name__} passed from Python"
    path = Path(data).expanduser()
    if not path.is_file():
        return f"'{path.name}'"
    sheet = f", sheet '{data.sheet}'" if isinstance(data, Worksheet) else ""
    with path.open("rb") as stream:
        return f"'{path.name}'{sheet}, SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"


def _spec(study: Study) -> str:
    document = to_document(study.model, study.estimands, study.settings)
    return dump_toml(
        document | study.table.request.design.keywords | {"level": study.level, "rng": study.seed}
    )
