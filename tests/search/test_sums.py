"""What the search reads from sums is what least squares gives on the rows."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.data import Request, load
from kgraph.search.cuts import _Bins
from kgraph.search.level_means import level_means
from kgraph.spec.design import StudyDesign
from kgraph.terms.shapes import Line
from kgraph.terms.term import Features, Term
from kgraph.terms.variables import variables


def squares(y, *columns):
    design = np.column_stack(columns)
    return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)


@pytest.mark.parametrize("kind", ["steps", "hinges"])
def test_a_cuts_gain_is_its_fall_in_the_sum_of_squares(kind):
    rng = np.random.default_rng(0)
    centres = np.sort(rng.normal(size=9))
    knots, bins = np.r_[(centres[1:] + centres[:-1]) / 2, np.nan], rng.integers(9, size=200)
    parent, residual, z = rng.normal(size=200), rng.normal(size=200), centres[bins]
    weight = np.bincount(bins, parent**2)
    sums = _Bins(weight, weight, np.bincount(bins, parent * residual)[None], centres, knots)

    def feature(knot):
        return parent * (z > knot if kind == "steps" else np.maximum(z - knot, 0))

    known = parent, parent * z
    falls = [squares(residual, *known) - squares(residual, *known, feature(knot)) for knot in knots[:-1]]
    np.testing.assert_allclose(getattr(sums, kind)([np.ones(9), centres])[:-1], falls, atol=1e-9)


def test_level_means_give_the_fixed_effects_estimate_for_crossed_labels():
    rng, n = np.random.default_rng(0), 600
    a, b, (x, e, noise) = rng.integers(40, size=n), rng.integers(25, size=n), rng.normal(size=(3, n))
    shared = rng.normal(size=40)[a] + rng.normal(size=25)[b]
    data = pd.DataFrame({"a": a, "b": b, "x": x + shared, "d": x + shared + e, "w": rng.uniform(1, 3, n)})
    data = data.astype({"a": "category", "b": "category"}).assign(
        y=(data.d + 2 * shared + noise).where(x < 1)
    )
    model = kg.Model.from_roles(treatment="d", outcome="y", baseline=["a", "b", "x"])
    table = load(data, Request(model, ("a", "b", "x"), design=StudyDesign(weights="w")))
    *labels, x, d = (next(variables(table.columns[name], "", False, table.sample, 7)) for name in "abxd")
    means = level_means(table, labels, Term.of(Line(d)), [Term.of(Line(x))], True)
    features = Features(table.collect())([Term.of(shape) for shape in means]).T

    def effect(others):
        seen, root = data.y.notna(), np.sqrt(data.w.to_numpy())
        design = np.column_stack([data.d, data.x, others]) * root[:, None]
        return np.linalg.lstsq(design[seen], (data.y * root)[seen])[0][0]

    assert effect(features) == pytest.approx(effect(pd.get_dummies(data[["a", "b"]], dtype=float)), abs=1e-4)
    assert abs(effect(features) - effect(np.ones(n))) > 1e-3
