"""What a table, and above all its holes, adds to the assumptions of the graph."""

from collections.abc import Mapping, Sequence

from kgraph._advice import setting
from kgraph.errors import quoted
from kgraph.identification.assumptions import Assumption

INDICATORS = Assumption(
    "missing-covariate indicators",
    "Where a covariate is missing, the covariates that are known and the fact that it is missing are enough "
    "to adjust for: the unknown value confounds neither treatment nor selection.",
    proved=False,
)
OWN_IMPUTATIONS = Assumption(
    "proper imputations",
    "The imputations were drawn at random, from a model that holds the outcome, the treatment and all that "
    "is adjusted for, and the values that they replace were missing at random.",
    proved=False,
)
COLUMNS_APART = Assumption(
    "columns missing apart",
    "Each of the outcome's columns is missing at random in that same way, whatever the others hold. If one "
    "is measured first and decides whether another is, declare them as visits.",
    proved=False,
)
CENSORING = Assumption(
    "censoring",
    "An empty outcome is taken to mean that the person left. Write 0 where they had no event.",
    proved=False,
)


def at_random(names: Sequence[str]) -> Assumption:
    statement = (
        f"The holes in {quoted(names, 10)} are missing at random: whether a value is recorded depends only "
        "on what else is recorded of that person, and not on the value itself. The graph does not say so. "
        "For a baseline column or the treatment, a Selection that reveals it lets the graph decide."
    )
    return Assumption("missing values at random", statement, proved=False)


def imputation_model(mostly_missing: Sequence[str]) -> Assumption:
    statement = (
        "The regressions that predict the missing values are near enough to the truth, and some people whose "
        "values are known are like those who lack them."
    )
    if mostly_missing:
        statement += (
            f" Most people lack {quoted(mostly_missing)}, so much rests on that. Compare with complete cases."
        )
    return Assumption("imputation model", statement, proved=False)


def complete_covariates(dropped: int, kept: int) -> Assumption:
    statement = (
        f"The {dropped:,} rows that lack a covariate or the treatment were dropped. The estimate describes "
        f"the other {kept:,}, and whether a row is complete must not depend on its treatment or outcome "
        "once its covariates are known."
    )
    return Assumption("complete covariates", statement, proved=False)


def gaps(*, event: bool) -> Assumption:
    statement = (
        "Where a visit is missed, it is taken to be enough to adjust for what is known and for the gap."
    )
    if event:
        statement += (
            " An event during a missed visit must be recorded at a later one. If such people's records just "
            f"end, the risks are too low: choose {setting('gaps', 'truncate')}."
        )
    return Assumption("gaps", statement, proved=False)


def late_entry(count: int) -> Assumption:
    statement = (
        f"The {count:,} people who have no outcome at the first visit, but have one later, joined late. "
        "They are at risk only from their first visit on, and are taken to be like the others at risk. "
        "The risks are for people with everyone's baseline, followed from the start. If they were in the "
        "study all along, an event during a missed visit may have gone unrecorded: choose "
        f"{setting('gaps', 'truncate')}."
    )
    return Assumption("late entry", statement, proved=False)


def partly_seen_visits(count: int) -> Assumption:
    statement = (
        f"At {count:,} visits the outcome is missing though the follow-up is known. Whether it is missing "
        "is assumed not to depend on that follow-up. If it may, give the follow-up a period of its own ahead "
        "of the outcome's, as 'before' does in a long table."
    )
    return Assumption("partly seen visits", statement, proved=False)


def unrecorded_treatments(names: Sequence[str]) -> Assumption:
    statement = (
        f"Where {quoted(names, 3)} is not recorded, the person is taken to have left before it was chosen. "
        "If it was chosen and made them leave, the estimate is biased: record it for those who leave too."
    )
    return Assumption("unrecorded treatments", statement, proved=False)


def holes_read(rule: str, counts: Mapping[str, int]) -> Assumption:
    cells = ", ".join(f"{count:,} of '{column}'" for column, count in counts.items())
    statement = (
        f"The rule '{rule}' reads cells that are missing: {cells}. When takes each for the column's mean or "
        "commonest value, and a function is handed NaN. The estimate is for a rule that treats those "
        "people so, whatever their true values. To decide for them yourself, write a function that tests "
        "for NaN."
    )
    return Assumption("rules that read missing values", statement, proved=False)


def fixed_cuts(rule: str) -> Assumption:
    statement = (
        f"The rule '{rule}' looks at other rows, as a median or a rank does, or is random. It was shown the "
        "whole table once, as it was observed. The interval takes the cuts that it made there as fixed."
    )
    return Assumption("fixed cuts", statement, proved=False)
