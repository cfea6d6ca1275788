"""Bad input is refused through the public interface, in the user's names, before much is spent."""

import tracemalloc

import numpy as np
import pytest

import kgraph as kg
from kgraph.kernels import Custom, Indicator, Matern
from tests.estimation.studies import model, run, study

DOSES, ARMS = study(60), study(60, arms=2)
SIMPLE = model(False, ["x", "site"])
TWO_DOSES = model(False, ["x"], d={"columns": ["d", "z"]})
TWO_OUTCOMES = model(False, ["x"], y={"columns": ["y", "z"]})
NO_SELECTION = kg.Model.from_edges([("x", "d"), ("x", "y"), ("d", "y")], treatment="d", outcome="y")


def spoilt(column, value, data=DOSES):
    return data.assign(**{column: data[column].mask(data.index < 3, value)})


def with_kernel(node, kernel):
    return model(False, ["x"], **{node: {"kernel": kernel}})


def case(name, words, declared=SIMPLE, estimand=None, data=DOSES, **options):
    return pytest.param(words, declared, estimand or kg.ATE(), data, options, id=name)


def assert_refused(error, words, declared, estimand, data, options):
    with pytest.raises(error) as raised:
        run(declared, estimand, data, **options)
    for word in words:
        assert word in str(raised.value)


FIELDS = "words", "declared", "estimand", "data", "options"
BAD_DATA = [
    case("unknown column", ["'site'", "'sites'"], data=DOSES.rename(columns={"site": "sites"})),
    case("missing dose", ["'d'", "3"], data=spoilt("d", np.nan)),
    case("infinite dose", ["'d'", "3"], data=spoilt("d", np.inf)),
    case("missing covariate", ["'x'", "3", "missing="], data=spoilt("x", np.nan)),
    case("infinite covariate", ["'x'", "3"], data=spoilt("x", -np.inf)),
    case("no selection node", ["'y'", "Selection"], NO_SELECTION),
    case("selected but empty", ["'y'", "'s'"], model(s={"columns": ["s"]}), data=DOSES.assign(s=1)),
    case("arm never seen", ["'d' is '1'"], data=ARMS.assign(y=ARMS.y.where(ARMS.d == 0))),
    case("unknown level", ["'at'", "'2'", "'d'"], estimand=kg.ATE([0, 2]), data=ARMS),
    case("unknown received", ["'received'", "'7'"], estimand=kg.ATT(received=[7]), data=ARMS),
    case("unknown subgroup", ["'values'", "'south'"], estimand=kg.CATE("site", values=["south"])),
    case("text on a dose", ["'high'", "'d'"], estimand=kg.ATE(["high"])),
    case("unknown arm in delta", ["'delta'", "'5'"], estimand=kg.Sensitivity(kg.ATE(), {5: 1}), data=ARMS),
    case("target lacks a column", ["target", "'site'"], estimand=kg.Shift(), target=DOSES[["x"]]),
    case("target lacks the follow-up", ["'m'"], model(True, ["x"]), kg.Shift(), target=DOSES[["x", "d"]]),
    case(
        "target lacks an arm",
        ["'d' = 1", "no rows in the target"],
        model(True, ["x"]),
        kg.Shift(),
        ARMS,
        target=ARMS[ARMS.d == 0],
    ),
    case("arm too small", ["'d' = 1", "5 folds"], data=ARMS.drop(ARMS.index[ARMS.d == 1][3:]), method="dml"),
    case(
        "arm of one",
        ["'d' = 1", "only one"],
        data=ARMS.dropna().pipe(lambda f: f.drop(f.index[f.d == 1][1:])),
    ),
    case(
        "subgroup never seen",
        ["'site' = 'west'", "no seen outcomes"],
        estimand=kg.CATE("site", values=["west"]),
        data=ARMS.assign(y=ARMS.y.where(ARMS.site != "west")),
    ),
    case(
        "nobody received it",
        ["'d' = 0", "'e' = 1", "'received'"],
        model(False, ["x"], d={"columns": ["d", "e"]}),
        kg.ATT({"d": [1], "e": [1]}),
        ARMS.assign(e=ARMS.d * (ARMS.z > 5)),
    ),
    *(
        case(f"weights of {value}", ["'w'"], data=spoilt("w", value, DOSES.assign(w=rest)), weights="w")
        for value, rest in ((-1.0, 1.0), (np.nan, 1.0), (np.inf, 1.0), (0.0, 0.0))
    ),
    case("no weights column", ["'w'"], weights="w"),
    case("missing cluster", ["'g'"], data=spoilt("g", np.nan, DOSES.assign(g=DOSES.index // 2)), cluster="g"),
    case("too few clusters", ["'g'", "strata="], data=DOSES.assign(g=DOSES.index % 3), cluster="g"),
]
BAD_REQUESTS = [
    case("slope of arms", ["'d'", "discrete"], estimand=kg.Slope(kg.ATE()), data=ARMS),
    case("slope of an indicator", ["'d'", "derivative"], with_kernel("d", Indicator()), kg.Slope(kg.ATE())),
    case("slope of a rough kernel", ["'d'", "derivative"], with_kernel("d", Matern(0.5)), kg.Slope(kg.ATE())),
    case("slope of two doses", ["'d', 'z'", "wrt="], TWO_DOSES, kg.Slope(kg.ATE())),
    case("slope in a covariate", ["'wrt'", "'x'"], estimand=kg.Slope(kg.ATE(), wrt="x")),
    case("one grid for two doses", ["'at'", "mapping"], TWO_DOSES, kg.ATE([0, 1])),
    case("grid of another column", ["'zz'", "'z'"], TWO_DOSES, kg.ATE({"zz": [0]})),
    case("dml on a dose", ["method='dml'", "'d'"], method="dml"),
    case("dml by a number", ["method='dml'", "'x'"], estimand=kg.CATE("x"), data=ARMS, method="dml"),
    case("propensity of a dose", ["balance='propensity'", "'d'"], balance="propensity"),
    case("propensity shift", ["target"], estimand=kg.Shift(), data=ARMS, target=ARMS, balance="propensity"),
    case("shift without a target", ["target="], estimand=kg.Shift()),
    case("target without a shift", ["target=", "Shift"], target=DOSES),
    case("delta by dose", ["'delta'"], estimand=kg.Sensitivity(kg.ATE(), {0: [1.0]})),
    case(
        "quantiles of two outcomes",
        ["'quantiles'"],
        TWO_OUTCOMES,
        kg.Distribution(kg.ATE(), quantiles=[0.5]),
        DOSES.dropna(),
    ),
    case("a distance", ["'gap'", "semi-definite"], with_kernel("x", Custom(lambda a, b: abs(a - b), "gap"))),
    case(
        "a kernel that fails", ["'bad'", "ZeroDivision"], with_kernel("x", Custom(lambda a, b: 1 / 0, "bad"))
    ),
    case("a kernel of NaN", ["'nan'", "finite"], with_kernel("x", Custom(lambda a, b: np.nan, "nan"))),
    case("a kernel by name only", ["'lost'", "with_kernels"], with_kernel("x", Custom(name="lost"))),
    case("weights as an array", ["'weights'"], weights=np.ones(60)),
    case("negative seed", ["'rng'"], rng=-1),
    case("a class for an estimand", ["kg.ATE()"], estimand=kg.ATE),
]


@pytest.mark.parametrize(FIELDS, BAD_DATA)
def test_bad_data(words, declared, estimand, data, options):
    assert_refused(kg.DataError, words, declared, estimand, data, options)


@pytest.mark.parametrize(FIELDS, BAD_REQUESTS)
def test_bad_requests(words, declared, estimand, data, options):
    assert_refused(kg.SpecError, words, declared, estimand, data, options)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"level": 95}, "'level'"),
        ({"settings": "paper"}, "'settings'"),
        ({"settings": {"fold": 3}}, "'folds'"),
        ({"estimand": {}}, "empty"),
        ({"estimand": DOSES, "data": kg.ATE()}, "third"),
        ({"model": "model.toml"}, "Model"),
    ],
)
def test_bad_arguments(arguments, word):
    with pytest.raises(kg.SpecError, match=word):
        kg.estimate(**{"model": SIMPLE, "estimand": kg.ATE(), "data": DOSES, **arguments})


def test_a_hidden_confounder():
    edges = [("u", "d"), ("u", "y"), ("d", "y")]
    with pytest.raises(kg.NotIdentified, match="'u'"):
        run(kg.Model.from_edges(edges, treatment="d", outcome="y", latent=["u"]), kg.ATE(), DOSES.dropna())


def test_few_clusters_get_a_warning():
    with pytest.warns(kg.KGraphWarning, match="'g' has only 10 clusters"):
        run(SIMPLE, kg.ATE([0.0]), DOSES.assign(g=DOSES.index % 10), cluster="g")


FINE = np.linspace(-1, 1, 2000)


@pytest.mark.parametrize(
    FIELDS,
    [
        case(
            "exact",
            ["solver='exact'", "1.0 GB", "'lowrank'"],
            data=study(20_000),
            solver="exact",
            memory="1GB",
        ),
        case("rank", ["'rank'", "100.0 MB"], data=study(20_000), rank=5000, memory="100MB"),
        case("no room at all", ["100.0 kB", "memory="], memory="100kB"),
        case("grid", ["4,000,000", "'at'"], estimand=kg.ATT(FINE, FINE)),
        case("outcomes", ["limit"], estimand=kg.Distribution(kg.ATE(FINE), FINE)),
        case("draws", ["'draws'"], draws=10**9, memory="1GB"),
        case("samples", ["'samples'"], estimand=kg.Distribution(kg.ATE(), samples=10**9), memory="1GB"),
    ],
)
def test_limits_are_met_before_allocating(words, declared, estimand, data, options):
    tracemalloc.start()
    try:
        assert_refused(kg.LimitError, words, declared, estimand, data, options)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
