"""What holes in a table add to the assumptions, beyond those of the graph."""

from collections.abc import Sequence

from kgraph._advice import setting
from kgraph.errors import quoted
from kgraph.identification.assumptions import Assumption

INDICATORS = Assumption(
    "missing-covariate indicators",
    "Where a covariate is missing, the covariates that are known and the fact that it is missing are enough "
    "to adjust for: the unknown value confounds neither treatment nor selection.",
    proved=False,
)
COLUMNS_APART = Assumption(
    "columns missing apart",
    "Each of the outcome's columns is missing at random in that same way, whatever the others hold. If one "
    "is measured first and decides whether another is, declare them as visits.",
    proved=False,
)
CENSORING = Assumption(
    "censoring", "An empty cell means that the person left. Write 0 where they had no event.", proved=False
)


def complete_covariates(dropped: int, kept: int) -> Assumption:
    statement = (
        f"The {dropped:,} rows that lack a covariate or the treatment were dropped. The estimate describes "
        f"the other {kept:,}, and whether a row is complete must not depend on its treatment or outcome "
        "once its covariates are known."
    )
    return Assumption("complete covariates", statement, proved=False)


def gaps(*, event: bool) -> Assumption:
    statement = "Where a visit is missed, what is known and the fact of the gap are enough to adjust for."
    if event:
        statement += (
            " An event during a missed visit is recorded at a later one. If such people's records just end, "
            f"the risks are too low: choose {setting('gaps', 'truncate')}."
        )
    return Assumption("gaps", statement, proved=False)


def partly_seen_visits(count: int) -> Assumption:
    statement = (
        f"At {count:,} visits the outcome is missing though the follow-up is known. Whether it is missing "
        "does not depend on that follow-up. If it may, give the follow-up a period of its own ahead of the "
        "outcome's, as 'before' does in a long table."
    )
    return Assumption("partly seen visits", statement, proved=False)


def unrecorded_treatments(names: Sequence[str]) -> Assumption:
    statement = (
        f"Where {quoted(names, 3)} is not recorded, the person had gone before it was chosen. If it was "
        "chosen and made them leave, the estimate is biased: record it for those who leave too."
    )
    return Assumption("unrecorded treatments", statement, proved=False)
