"""How follow-up ended in a study of the time to an event: its flow diagram, its counts and its methods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kgraph import data
from kgraph.pictures.flow import Box, flow
from kgraph.report.attrition import MOST_BRANCHES, imputed, trunk
from kgraph.report.blocks import Block, Paragraph, Picture, Table
from kgraph.results import numbers

Record = Mapping[str, Any]  # a result's provenance

_ENDINGS = {"events": "Events", "competing": "Competing", "censored": "Censored", "followed": "Event-free"}


def end_of(record: Record) -> float:
    """The last time that a result is about. Follow-up is counted that far."""
    return max(map(float, record["follow_up"][0]["crude_risk"]))


def totals(record: Record) -> dict[str, int]:
    return {key: sum(arm[key] for arm in record["follow_up"]) for key in ("people", *_ENDINGS)}


def follow_up(table: data.Table, record: Record) -> Iterator[Block]:
    arms, total, end = record["follow_up"], totals(record), numbers.brief(end_of(record))
    yield Paragraph(f"{counted(record)} The censored still count, for as long as they were followed.")
    named = arms if 1 < len(arms) <= MOST_BRANCHES else [total | {"arm": ""}]
    branches = [_branch(arm, end, competing=total["competing"] > 0) for arm in named]
    yield Picture.of(flow(trunk(table), branches), "The flow of participants")
    rows: Sequence[Record] = [*arms, total | {"arm": "All"}] if len(arms) > 1 else arms
    shown = {"people": "People"} | {
        key: text for key, text in _ENDINGS.items() if key != "competing" or total[key]
    }
    columns = [(text, [f"{row[key]:,}" for row in rows]) for key, text in shown.items()]
    yield Table(f"How follow-up ended, by time {end}", [("Group", [row["arm"] for row in rows]), *columns])
    yield from imputed(table)


def _branch(arm: Record, end: str, *, competing: bool) -> list[Box]:
    censored = [
        f"{arm['censored']:,} censored ({numbers.percent(arm['censored'] / arm['people'])})",
        f"before time {end}",
    ]
    ended = [f"{arm['events']:,} had the event"]
    if competing:
        ended.append(f"{arm['competing']:,} had a competing event")
    ended.append(f"{arm['followed']:,} had none by time {end}")
    return [*([[arm["arm"], f"{arm['people']:,} people"]] if arm["arm"] else []), censored, ended]


def counted(record: Record) -> str:
    total = totals(record)
    competing = f", {total['competing']:,} had a competing event" if total["competing"] else ""
    return (
        f"Of {total['people']:,} people, {total['events']:,} had the event by time "
        f"{numbers.brief(end_of(record))}{competing}, and {total['censored']:,} were censored before then."
    )


def hazards_method(record: Record) -> Iterator[str]:
    competing = totals(record)["competing"] > 0
    if competing:
        yield "Competing events could occur, so risks are cumulative incidences (Aalen and Johansen 1978)."
    if record["spec"]["long"]:
        yield "The treatment and follow-up were read at the start of each period."
    if any(node.get("entry") for node in record["spec"]["nodes"]):
        yield "People were at risk only from their time of entry."
    penalised = "penalised " if record["regression"] == "learned" else ""
    yield (
        f"The hazards of the event{', of competing events' if competing else ''} and of censoring were "
        f"modelled by {penalised}Cox regression (Cox 1972), with a baseline for each arm. Each person's "
        "outcome was then completed by augmented inverse probability of censoring weighting (Rubin and van "
        "der Laan 2007)."
    )


def life_table_method(record: Record) -> str:
    if totals(record)["competing"]:
        return "With nothing to adjust for, estimates are cumulative incidences (Aalen and Johansen 1978)."
    return "With nothing to adjust for, estimates are product-limit ones (Kaplan and Meier 1958)."
