"""Every way of declaring a model gives the same model."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from threading import Barrier

import networkx as nx
import pandas as pd
import pytest

from kgraph.errors import SpecError
from kgraph.spec import Covariate, Latent, Matern, Model, Outcome, Selection, Treatment

EDGES = [("u", "x"), ("x", "d"), ("d", "y"), ("x", "y"), ("d", "s")]
ROLES = {"treatment": "d", "outcome": "y", "selection": "s", "latent": "u"}


def test_block_edges_and_networkx_agree():
    with Model() as model:
        x = Covariate("x", Latent("u"))
        Treatment("d", [x])
        Outcome("y", ["d", x])
        Selection("s", "d")
    assert model == Model.from_edges(EDGES, **ROLES) == Model.from_edges(pd.DataFrame(EDGES), **ROLES)
    assert model == Model.from_networkx(nx.DiGraph(EDGES), **ROLES)
    assert set(model.graph.edges) == set(EDGES)
    assert (model.treatment, model.outcome, model.selection) == (model["d"], model["y"], model["s"])


def test_networkx_keeps_blocks_attributes_and_isolated_nodes():
    model = Model(
        [Covariate("x", columns=["a", "b"], attributes={"pos": "1,2"}), Treatment("d"), Outcome("y")]
    )
    assert Model.from_networkx(model.graph, "d", "y") == model


def test_from_roles_leaves_out_only_the_edge_between_outcome_and_selection():
    graph = Model.from_roles("d", "y", ["a", "b", "c"], ["m", "n"], "s").graph.to_undirected()
    assert [pair for pair in combinations(graph, 2) if not graph.has_edge(*pair)] == [("y", "s")]


def test_from_roles_invents_names_that_clash_with_no_column():
    model = Model.from_roles(["d1", "d2"], "y", ["observed", "treatment"], "observed_")
    assert (model.treatment.name, model.treatment.columns) == ("treatment_", ("d1", "d2"))
    assert (model.selection.name, model.selection.columns) == ("observed__", ())


def test_blocks_in_different_threads_keep_their_own_nodes():
    barrier = Barrier(4)

    def declare(i):
        with Model() as model:
            Treatment(f"d{i}")
            barrier.wait(10)
            Outcome(f"y{i}")
        return [node.name for node in model.nodes]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(declare, range(4))) == [[f"d{i}", f"y{i}"] for i in range(4)]


def test_other_models_built_inside_a_block_stay_out_of_it():
    with Model() as model:
        other = Model.from_roles("a", "b")
        Model.model_validate_json(other.model_dump_json())
        Model.from_edges(EDGES, **ROLES)
        Treatment("d")
        Outcome("y")
    assert [node.name for node in model.nodes] == ["d", "y"]


def test_a_block_is_not_nested_reentered_or_used_early():
    with Model() as model:
        Treatment("d")
        with pytest.raises(SpecError, match="nested"), Model():
            pass
        with pytest.raises(SpecError, match="runs once"), model:
            pass
        with pytest.raises(SpecError, match="after its `with` block ends"):
            model["d"]
        Outcome("y")
    with pytest.raises(SpecError, match="runs once"), model:
        pass
    assert len(model.nodes) == 2


def test_a_failed_block_leaves_nothing_open():
    with pytest.raises(SpecError, match="no outcome"), Model() as failed:
        Treatment("stray")
    with pytest.raises(SpecError, match="no nodes"):
        failed["stray"]
    with Model() as model:
        Outcome("y", Treatment("d"))
    assert "stray" not in model


def test_builders_keep_what_a_node_says_of_itself():
    dose, site = Treatment("d", kernel=Matern(1.5)), Covariate("place", columns=["a", "b"], kind="discrete")
    for model in (
        Model.from_roles(dose, "y", [site]),
        Model.from_edges([(site, dose), (dose, "y")], dose, "y"),
    ):
        assert model["d"].kernel == Matern(1.5)
        assert (model["place"].columns, model["place"].kind) == (("a", "b"), "discrete")
