"""Every mistake in a declaration is a SpecError that names it."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from kgraph.errors import LimitError, SpecError
from kgraph.spec import (
    ATE,
    CATE,
    Baseline,
    Custom,
    Distribution,
    FollowUp,
    Gaussian,
    Latent,
    Linear,
    Matern,
    Model,
    Node,
    Outcome,
    Selection,
    Sensitivity,
    Settings,
    Slope,
    Treatment,
    parse_estimand,
)


def model(*nodes, causes=()):
    return Model([Treatment("dose", causes), Outcome("y", "dose"), *nodes])


MISTAKES = {
    "cycle: dose -> y -> a -> dose": lambda: model(Latent("a", "y"), causes="a"),
    "cycle: a -> a": lambda: model(Latent("a", "a")),
    "Did you mean 'dose'": lambda: model(FollowUp("m", "dosse")),
    "lists 'y' more than once": lambda: model(Baseline("y")),
    "column 'y' is in both 'y' and 'x'": lambda: model(Baseline("x", columns=["a", "y"])),
    "there is no outcome": lambda: Model([]),
    "the treatment causes it: dose -> u -> x": lambda: model(Baseline("x", "u"), Latent("u", "dose")),
    "it causes the treatment: m -> u -> dose": lambda: model(FollowUp("m"), Latent("u", "m"), causes="u"),
    "two different Custom kernels": lambda: model(
        Baseline("a", kernel=Custom(min, "k")), Baseline("b", kernel=Custom(max, "k"))
    ),
    "'dose' is not a valid node": lambda: Model(["dose"]),
    "Did you mean 'baseline'": lambda: Model.model_validate({"nodes": [{"role": "baselin", "name": "x"}]}),
    "Invalid JSON": lambda: Model.model_validate_json("{"),
    "expected a mapping": lambda: Model.model_validate_json("[]"),
    "both treatment and baseline": lambda: Model.from_roles("d", "y", ["d"]),
    "'outcome' is required": lambda: Model.from_roles("d"),
    "the latent 'v' is not in the graph": lambda: Model.from_edges([("d", "y")], "d", "y", latent="v"),
    "'dy' is not an edge": lambda: Model.from_edges(["dy"], "d", "y"),
    "not a Graph": lambda: Model.from_networkx(nx.Graph([("d", "y")]), "d", "y"),
    "relabel_nodes": lambda: Model.from_networkx(nx.DiGraph([(0, 1)]), "0", "1"),
    "marks 'u' as latent": lambda: Model.from_networkx(model(Latent("u")).graph, "dose", "y"),
    "Did you mean 'parents'": lambda: Baseline("x", parent="a"),
    "'name' is required": lambda: Baseline(),
    "not blank": lambda: Baseline(" "),
    "'columns' is empty": lambda: Baseline("x", columns=[]),
    "Did you mean 'continuous'": lambda: Baseline("x", kind="continous"),
    "Call it: Linear(": lambda: Baseline("x", kernel=Linear),
    "from text to text": lambda: Baseline("x", attributes={"pos": 1}),
    "needs a role": lambda: Node("x", role="baseline"),
    "takes no 'columns', 'kind'": lambda: Latent("u", columns="a", kind="discrete"),
    "takes no 'kernel'": lambda: Selection("s", kernel=Linear()),
    "one flag": lambda: Selection("s", columns=["a", "b"]),
    "covariates only": lambda: Treatment("d", kernel=Custom(min)),
    "greater than 0": lambda: Gaussian(0),
    "finite number": lambda: Gaussian(np.inf),
    "0.5, 1.5 or 2.5": lambda: Matern(2),
    "callable": lambda: Custom("rbf"),
    "'at' cannot hold nan": lambda: ATE([0.0, np.nan]),
    "'at[a]' cannot hold inf": lambda: ATE({"a": [np.inf]}),
    "'at' is empty": lambda: ATE(np.array([])),
    "'at' lists '1' more than once": lambda: ATE([1, 1.0]),
    "flat list": lambda: ATE(pd.DataFrame({"a": [1]})),
    "numbers, text, dates or booleans": lambda: ATE(np.array(["NaT"], "datetime64[ns]")),
    "'by' is required": lambda: CATE(),
    "cannot wrap a Slope": lambda: Distribution(Slope(ATE())),
    "between 0 and 1": lambda: Distribution(ATE(), quantiles=[50]),
    "'samples' cannot be True": lambda: Distribution(ATE(), samples=True),
    "equally long": lambda: Sensitivity(ATE(), {0: [1, 2], 1: [1, 2, 3]}),
    "Use numbers.": lambda: Sensitivity(ATE(), "1"),
    "Did you mean 'slope'": lambda: parse_estimand({"type": "slop"}),
    "has no 'type'": lambda: parse_estimand({"at": [1]}),
    "Did you mean 'folds'": lambda: Settings(fold=2),
    "'folds' cannot be 1": lambda: Settings().model_copy(update={"folds": 1}),
    "such as '4GB'": lambda: Settings(memory="4"),
    "has no 'rank'": lambda: Settings(solver="exact", rank=10),
    "would do nothing": lambda: Settings(method="plugin", balance="propensity"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_mistake_is_named(message):
    with pytest.raises(SpecError, match=re.escape(message)):
        MISTAKES[message]()


def test_an_absurd_grid_is_refused_before_it_is_built():
    with pytest.raises(LimitError, match="'at' has 1,000,000,000,000 values"):
        ATE(range(10**12))
