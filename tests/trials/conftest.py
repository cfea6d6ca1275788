import numpy as np
import pandas as pd
import patsy
import pytest

import kgraph as kg

VISITS = [4, 8, 12]
OUTCOMES = [f"y_{visit}" for visit in VISITS]
LINEAR = {"settings": kg.Settings(regression="linear")}


def trial(n=150, seed=0, lost=0.15):
    """A row a person. Scores are correlated, the drug lowers them, and those who do badly leave."""
    rng = np.random.default_rng(seed)
    site, age = rng.choice(["north", "south", "west"], n), rng.normal(60, 8, n)
    arm = rng.permutation(np.resize(["drug", "placebo"], n))
    score = base = rng.normal(20, 4, n) + 2 * (site == "west")
    table, stays = {"id": np.arange(n), "site": site, "age": age, "arm": arm, "y_0": base}, np.ones(n, bool)
    for visit in VISITS:
        stays &= rng.random(n) > lost * np.exp((score - 20) / 8)
        score = 5 + 0.5 * score + 0.2 * base + 0.05 * (age - 60) - (arm == "drug") + rng.normal(0, 2, n)
        table[f"y_{visit}"] = np.where(stays, score, np.nan)
    return pd.DataFrame(table).assign(reason=np.where(stays, "", rng.choice(["AE", "moved", "no effect"], n)))


def long_of(people):
    """With a row for the baseline, and none for a visit that was missed."""
    rows = pd.wide_to_long(people, "y", "id", "week", sep="_").dropna(subset="y")
    return rows.reset_index().sort_values(["id", "week"], ignore_index=True)


def design(people, formula):
    return patsy.dmatrix(formula, people.assign(drug=1.0 * (people.arm == "drug")), return_type="dataframe")


def normal_model(people, formula):
    """The mixed model by the EM algorithm: its coefficients by visit, and its covariance."""
    x, y = design(people, formula), people[OUTCOMES].to_numpy()
    means, covariance = np.zeros_like(y), np.eye(len(VISITS))
    for _ in range(300):
        filled, spread = zip(
            *(conditional(*each, covariance) for each in zip(y, means, strict=True)), strict=True
        )
        coefficients = np.linalg.lstsq(x, np.array(filled))[0]
        means = x.to_numpy() @ coefficients
        covariance = ((filled - means).T @ (filled - means) + sum(spread)) / len(y)
    return pd.DataFrame(coefficients, x.columns), covariance


def conditional(y, mean, covariance):
    """One person's outcomes, with the unseen at their mean given the seen; and their covariance."""
    seen = ~np.isnan(y)
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return mean + slopes @ (y - mean)[seen], covariance - slopes @ covariance[seen]


def same(found, expected, tolerance=1e-9):
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(found[name], expected[name], atol=tolerance, rtol=tolerance)


@pytest.fixture(scope="session")
def people():
    return trial()
