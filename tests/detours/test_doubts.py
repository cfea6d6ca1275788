"""What a mediation or an instrument must not get wrong in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.results import provenance


def mediated(n=2000):
    """The whole effect runs through l and then m."""
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=n), rng.integers(2, size=n)
    first = d + rng.normal(size=n)
    m = first + x + rng.normal(size=n)
    return pd.DataFrame({"x": x, "d": d, "l": first, "m": m, "y": m + rng.normal(size=n)})


FRONT_DOOR = kg.Model.from_edges([("u", "d"), ("u", "y"), ("d", "m"), ("m", "y")], "d", "y", latent="u")
ONE = kg.Model.from_roles("d", "y", ["x"], ["m"])


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize(("model", "estimand"), [(ONE, kg.Mediation("m")), (FRONT_DOOR, kg.ATE())])
def test_no_flag_stands_in_for_a_mediator(model, estimand, labels):
    table = mediated()
    m = table.m.gt(0).map({True: "high", False: "low"}) if labels else table.m
    with pytest.raises(kg.DataError, match=r"'m' is missing in 667 rows.*mediator.*drop"):
        kg.plan(
            model,
            estimand,
            table.assign(m=m.mask(table.index % 3 == 0)),
            settings=kg.Settings(missing="indicator"),
        )


def test_the_remedy_for_a_mediators_holes_serves():
    table = mediated().assign(m=lambda t: t.m.mask(t.index % 3 == 0))
    found = kg.estimate(ONE, kg.Mediation("m"), table, settings=kg.Settings(missing="drop"))
    direct = found.kg.decompose(0).sel(effect="direct", d=1)
    assert abs(direct.estimate) < 3 * direct.std_error


def test_a_flag_still_serves_a_follow_up_that_mediates_nothing():
    table = mediated().assign(m=lambda t: t.m.mask(t.index % 3 == 0), y=lambda t: t.y.mask(t.index % 5 == 0))
    found = kg.estimate(ONE, kg.ATE(), table, settings=kg.Settings(missing="indicator"))
    assert provenance(found)["n_imputed"] == {"m": 667}


def test_the_order_of_a_list_that_a_mediation_rests_on_is_stated(tmp_path):
    kg.Model.from_roles("d", "y", ["x"], ["m", "l"]).save(tmp_path / "spec.toml")
    model = kg.read_model(tmp_path / "spec.toml")
    assert "order of the list 'followup'" in repr(kg.identify(model, kg.Mediation("m")))
    with pytest.warns(kg.KGraphWarning, match="'m' may cause 'l', and not the reverse"):
        kg.estimate(model, kg.Mediation("m"), mediated(300))


def test_an_order_that_was_drawn_or_does_not_matter_is_not():
    drawn = kg.Model.from_edges(
        [("d", "m"), ("d", "l"), ("m", "l"), ("m", "y"), ("l", "y"), ("d", "y")], "d", "y"
    )
    for model, through in ((drawn, "m"), (kg.Model.from_roles("d", "y", ["x"], ["m", "l"]), ["m", "l"])):
        with warnings.catch_warnings(action="error"):
            assert not provenance(kg.estimate(model, kg.Mediation(through), mediated(300)))["warnings"]


@pytest.mark.parametrize("covariates", [[], ["x"]])
@pytest.mark.parametrize("obeyed", [True, False], ids=["obeyed", "always defied"])
def test_an_instrument_that_decides_the_treatment_gives_the_average_effect(obeyed, covariates):
    table = mediated().assign(z=lambda t: t.d if obeyed else 1 - t.d, y=lambda t: t.y + 2 * t.d * t.x)
    edges = [("z", "d"), ("d", "y"), ("u", "d"), ("u", "y"), *((x, to) for x in covariates for to in "zdy")]
    late = kg.estimate(kg.Model.from_edges(edges, "d", "y", latent="u"), kg.LATE("z"), table)
    (found,), (average,) = (
        each.kg.effects().itertuples()
        for each in (late, kg.estimate(kg.Model.from_roles("d", "y", covariates), kg.ATE(), table))
    )
    assert provenance(late)["complier_share"] == pytest.approx(1)
    assert found.estimate == pytest.approx(average.estimate, abs=0.1 * average.std_error)
    assert found.ci_upper - found.ci_lower == pytest.approx(average.ci_upper - average.ci_lower, rel=0.05)
