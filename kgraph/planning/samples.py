"""The tables that steps are fitted on: the source, any target, and the rows at risk in each period."""

from dataclasses import dataclass
from typing import Literal

from kgraph.data import Rows, Table
from kgraph.data.rows import Gate


@dataclass(frozen=True)
class AtRisk:
    """The source's `rows` that are still in the study in some period, and those of them that are `seen`."""

    period: str
    rows: Gate
    seen: Gate
    treated: "SampleName" = "source"  # where the treatment of its links is given
    blind: bool = False  # is that treatment unknown for some who are not seen?


SampleName = Literal["source", "target"] | AtRisk


def when(sample: SampleName) -> str:
    """For messages, the sample's period, if it has one."""
    return f" at {sample.period}" if isinstance(sample, AtRisk) and sample.period else ""


def table_of(sample: SampleName) -> SampleName:
    return "target" if sample == "target" else "source"


class Tables(dict[SampleName, Table]):
    """Rows at risk are counted when first asked for."""

    def __missing__(self, sample: SampleName) -> Table:
        if not isinstance(sample, AtRisk):
            raise KeyError(sample)
        return self.setdefault(sample, self["source"].among(sample.rows, sample.seen))

    def typical(self, sample: SampleName) -> Rows:
        """A sample of rows in which all the columns of a step are known, to set their scales by."""
        if isinstance(sample, AtRisk) and (rows := self[sample].sample).seen.any():
            return rows[rows.seen] if sample.blind else rows
        return self["source"].sample
