"""Declarations are frozen, hashable values that survive JSON and pickling."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kgraph.errors import SpecError
from kgraph.spec import (
    ATE,
    ATT,
    CATE,
    Baseline,
    Covariate,
    Custom,
    Distribution,
    FollowUp,
    Gaussian,
    Indicator,
    Latent,
    Linear,
    Matern,
    Model,
    Outcome,
    Selection,
    Sensitivity,
    Settings,
    Shift,
    Slope,
    Treatment,
    parse_estimand,
)

MODEL = Model(
    [
        Latent("u", attributes={"pos": "0,1"}),
        Baseline("history", "u", ["age", "größe"], "continuous", Gaussian(2)),
        Covariate("site", kernel=Indicator()),
        Treatment("dose", ["history", "site"], kernel=Matern(1.5, 0.3)),
        FollowUp("week 2", "dose", kernel=Linear()),
        Outcome("y", ["week 2", "u"]),
        Selection("seen", "week 2", columns=()),
    ]
)
ESTIMANDS = [
    ATE(),
    ATE([False, True], adjust=[], followup=["week 2"]),
    ATT([0, 1.0, "1"], 2),
    CATE("age", {"a": [1, 2], "b": ["low"]}, [0.1]),
    Shift(differs=[]),
    Slope(CATE("age")),
    Distribution(ATT(), [1, 2], [0.25, 0.5], samples=10),
    Sensitivity(ATE(), [-1, 0]),
    Sensitivity(Shift(), {0: 0, 1: [1, 2]}),
    Sensitivity(ATE(), {"arm": 1, "delta": 2}),
    Sensitivity(ATE(), {False: 1, True: 2}),
]
EVERYTHING = [MODEL, *MODEL.nodes, *ESTIMANDS, Settings(), Settings(ridge=1, memory="1GiB", progress=False)]


@pytest.mark.parametrize("spec", EVERYTHING, ids=lambda spec: type(spec).__name__)
def test_copies_are_equal_down_to_the_types_of_labels(spec):
    for copy in (
        type(spec).model_validate_json(spec.model_dump_json()),
        type(spec).model_validate(spec.model_dump()),
        pickle.loads(pickle.dumps(spec)),
    ):
        assert (copy, hash(copy), repr(copy)) == (spec, hash(spec), repr(spec))


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_the_type_field_picks_the_class(estimand):
    assert parse_estimand(estimand.model_dump(mode="json")) == estimand


def test_nothing_can_be_changed():
    with pytest.raises(SpecError, match="frozen"):
        MODEL.nodes = ()
    with pytest.raises(TypeError):
        ATE({"a": [1]}).at["a"] = (2,)
    MODEL.graph.remove_node("dose")
    assert MODEL.graph.has_edge("dose", "week 2")


@pytest.mark.parametrize(
    "grid",
    [
        range(2),
        np.arange(2),
        pd.Series([0, 1], [5, 6], "Int64"),
        pd.Index([0, 1]),
        xr.DataArray([0, 1]),
        {1, 0},
        [np.int8(0), 1],
    ],
)
def test_any_list_like_is_a_grid(grid):
    assert repr(ATE(grid).at) == "(0, 1)"


def test_a_scalar_is_a_list_of_one():
    assert ATE("low").at == ("low",)
    assert ATE(np.array(0.5)).at == ATE(np.float64(0.5)).at == (0.5,)
    assert ATE(adjust=MODEL["site"]).adjust == ("site",)
    assert Sensitivity(ATE(), {0: 0, 1: np.arange(2)}).delta == {0: (0, 0), 1: (0, 1)}


@pytest.mark.parametrize(
    ("memory", "size"),
    [(None, None), ("4GB", 4 * 10**9), ("512 MiB", 2**29), ("1.5kb", 1500), (77, 77), (2e9, 2 * 10**9)],
)
def test_memory_in_bytes(memory, size):
    assert Settings(memory=memory).memory_bytes == size


def test_a_custom_kernel_is_saved_by_name_and_supplied_again():
    model = Model(
        [
            Baseline("notes", kernel=Custom(np.minimum)),
            Baseline("curve", kernel=Custom(lambda a, b: a @ b.T)),
            Treatment("d"),
            Outcome("y"),
        ]
    )
    loaded = Model.model_validate_json(model.model_dump_json())
    assert loaded == model
    restored = loaded.with_kernels({"minimum": np.minimum, "curve": np.dot})
    assert [node.kernel.fn for node in restored.nodes[:2]] == [np.minimum, np.dot]
    assert loaded["notes"].kernel.fn is None
    with pytest.raises(SpecError, match="Did you mean 'minimum'"):
        loaded.with_kernels({"minimun": np.minimum})
