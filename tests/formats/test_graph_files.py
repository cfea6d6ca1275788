"""Dagitty, DOT and GML files mean what their own programs show, or are refused by name."""

import networkx as nx
import pytest

from kgraph.errors import KGraphWarning, LimitError, SpecError
from kgraph.formats import read_model, to_dagitty, to_dot
from kgraph.spec import Model

ROLES = {"treatment": "d", "outcome": "y"}
GML = 'graph [ directed 1 node [ id "d" ] node [ id 2 label " y " ] edge [ source "d" target 2 ] ]'


@pytest.fixture
def read(tmp_path):
    def read(suffix, text, **roles):
        (tmp_path / f"graph.{suffix}").write_text(text, encoding="utf-8")
        return read_model(tmp_path / f"graph.{suffix}", **roles)

    return read


def roles_of(model):
    return {node.name: node.role for node in model.nodes}


@pytest.mark.parametrize(
    ("suffix", "text", "edges"),
    [
        ("dagitty", 'dag { bb="0,0,1,1" d <- x -> y; d -> y }', "xd xy dy"),
        ("dagitty", "x -> {d y} d->y", "xd xy dy"),
        ("dagitty", "dag{7 -> {d -> y}}", "7d 7y dy"),
        ("txt", "dag {\n d -> y [latent] \n}", "dy"),
        ("dot", "dag { y <- d }", "dy"),
        ("dot", 'strict DiGraph "g" { rankdir=LR; x->{d,y}; x -> d /* -> z */ // -> z\n }', "xd xy"),
        ("dot", "digraph { x:n -> d:port:s, y; y -> d [dir=back] }", "xd xy dy"),
        ("dot", 'digraph { subgraph s {d}; x -> subgraph s { y [label=<<b>Y</b>>] }; "" + "d" }', "xd xy"),
        ("dot", "digraph { {edge [dir=back] y -> d} x -> y [weight=-1.5] }", "dy xy"),
        ("gml", GML, "dy"),
    ],
)
def test_edges(read, suffix, text, edges):
    assert set(read(suffix, text, **ROLES).graph.edges) == set(map(tuple, edges.split()))


def test_dagitty_marks(read):
    model = read("dagitty", "d [e] y [target] a [u] latent [latent=false] latent -> d")
    assert roles_of(model) == {"d": "treatment", "y": "outcome", "a": "latent", "latent": "covariate"}


def test_dot_marks(read):
    model = read("dot", 'digraph { {node [observed="no"] u} x [target="_blank"]; d -> y }', **ROLES)
    assert roles_of(model) == {"u": "latent", "x": "covariate", "d": "treatment", "y": "outcome"}


def test_keywords_override_marks(read):
    text = 'a [exposure] b [outcome] d [latent] u [latent] x [columns="p,q"] y s'
    assert roles_of(read("dagitty", text, **ROLES, selection="s", latent="x")) == {
        **dict.fromkeys("ab", "covariate"),
        **dict.fromkeys("ux", "latent"),
        **{"d": "treatment", "y": "outcome", "s": "selection"},
    }


def test_a_bidirected_edge_is_a_latent_cause_and_is_exported_as_it_came(read):
    model = read("dagitty", 'y <-> d [pos="1,2"] d <-> y', **ROLES)
    assert model["d <-> y"].role == "latent"
    assert set(model.graph.edges) == {("d <-> y", "d"), ("d <-> y", "y")}
    assert to_dagitty(model) == 'dag {\ny [outcome]\nd [exposure]\nd <-> y [pos="1,2"]\n}\n'
    assert read("dot", to_dot(model)) == model


def test_unknown_attributes_survive(read):
    text = 'dag {\nd [exposure,colour="red",starred]\ny [outcome]\nd -> y [beta="0.5"]\n}\n'
    assert to_dagitty(read("dagitty", text)) == text


def test_the_selected_mark_is_explained(read):
    with pytest.warns(KGraphWarning, match="known for unselected rows"):
        assert read("dagitty", "d -> y s [selected]", **ROLES).selection.name == "s"
    with pytest.warns(KGraphWarning, match="'s' .* not the selection node here"):
        assert read("dagitty", "d -> y -> t s [selected]", **ROLES, selection="t")["s"].role == "covariate"


def test_the_adjusted_mark_is_neither_obeyed_nor_lost(read):
    with pytest.warns(KGraphWarning, match=r"adjust=\['x'\]"):
        model = read("dagitty", "x [a] d -> y", **ROLES)
    assert "x [adjusted]" in to_dagitty(model)


def test_an_invisible_edge_is_layout(read):
    with pytest.warns(KGraphWarning, match="invisible edge on line 1"):
        assert not read("dot", "digraph { d -> y [style=invis] }", **ROLES).graph.edges


def test_gml_written_by_networkx(read):
    model = Model.from_edges([("u", 'é & "q"'), ("u", "y"), ("d", "y")], **ROLES, latent="u")
    assert read("gml", "\n".join(nx.generate_gml(model.graph))) == model


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("dagitty", "dag {\n d -> -> y }", "line 2, column 7: '->' is unexpected"),
        ("dagitty", "dag {\n d -> y", "line 2, column 8: the text ends too early"),
        ("dagitty", 'd -> "y', "line 1, column 6: this quotation mark is not closed"),
        ("dagitty", "pol-ineq -> y", "'pol-ineq' holds a hyphen"),
        ("dagitty", "d -> y\nx -- y", "line 2, column 3: the edge 'x' -- 'y' is undirected"),
        ("dagitty", "d @-> y", "'d' @-> 'y' is undirected"),
        ("dagitty", "pdag { d -> y }", "declared 'pdag'"),
        ("dagitty", "d -> y -> x -> d", "cycle: d -> y -> x -> d"),
        ("dagitty", "d -> y -> y", "cycle: y -> y"),
        ("dagitty", "d -> y u [latnet]", "'latnet'. Did you mean 'latent'"),
        ("dagitty", "d -> y u [latent=maybe]", "neither true nor false"),
        ("dagitty", "d -> y u [latent,outcome]", "'u' is marked with the roles"),
        ("dagitty", "d -> y, x -> y", "comma beside an edge"),
        ("dagitty", "x -> y", "the treatment 'd' is not in the graph"),
        ("dot", "digrahp { d -> y }", "line 1, column 1: 'digrahp'"),
        ("dot", "graph { d -- y }", "'d' -- 'y' is undirected"),
        ("dot", "digraph { d -> y [dir=none] }", "undirected"),
        ("dot", "digraph { d -> y; x [role=confounder] }", "unknown role 'confounder'"),
        ("gml", GML.replace("directed 1", ""), "undirected"),
        ("gml", GML.replace("edge", "egde"), "'egde' is not a keyword here. Did you mean 'edge'"),
        ("gml", GML.replace("target", "traget"), "'traget'"),
        ("gml", GML.replace("target 2", "target 3"), "no node has the id '3'"),
        ("gml", GML.replace(" y ", "d"), "two nodes have the label 'd'"),
        ("csv", "d,y\n1,2\n", "no spec file"),
        ("dot", " \n", "empty"),
    ],
)
def test_mistakes_are_named(read, suffix, text, message):
    with pytest.raises(SpecError, match=message):
        read(suffix, text, **ROLES)


@pytest.mark.parametrize(
    ("text", "roles", "message"),
    [
        ("d -> y", {"treatment": "d"}, "no node is marked as the outcome. Name it with outcome="),
        ("d -> y", ROLES | {"selection": "seen"}, "'seen' is not in the graph.*add it to the graph"),
        ("d -> y", ROLES | {"latent": ["y"]}, "both outcome and latent"),
    ],
)
def test_roles_that_do_not_fit(read, text, roles, message):
    with pytest.raises(SpecError, match=message):
        read("dagitty", text, **roles)


def group(letter, size):
    return "{" + " ".join(f"{letter}{i}" for i in range(size)) + "}"


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9))
TOO_LARGE = [
    ("dot", lambda: " " * 10_000_001, "bytes"),
    ("dagitty", lambda: group("a", 30_000), "20,000 nodes"),
    ("dagitty", lambda: f"{group('a', 500)} -> {group('b', 500)}", "200,000 edges"),
    ("gml", lambda: "graph [" + "node [ id 1 ]" * 20_001, "20,000 nodes"),
    ("yaml", lambda: "nodes:\n" + "  n: {}\n" * 20_001, "20,000 nodes"),
    ("dot", lambda: "digraph " + "{" * 5000, "nesting"),
    ("gml", lambda: "a [" * 5000, "nesting"),
    ("json", lambda: "[" * 100_000, "nesting"),
    ("toml", lambda: "a = " + "[" * 5000, "nesting"),
    ("toml", lambda: "a." * 50_000 + "a = 1", "nesting"),
    ("yaml", lambda: "[" * 100_000, "nesting"),
    ("yaml", lambda: "a: &a [*a]", "nesting"),
    ("yaml", lambda: BOMB, "aliases"),
]


@pytest.mark.parametrize(("suffix", "text", "message"), TOO_LARGE)
def test_limits(read, suffix, text, message):
    with pytest.raises(LimitError, match=message):
        read(suffix, text())


def drawn(*edges):
    nodes = " ".join(f'node [ id "{name}" ]' for name in "xdy")
    links = " ".join(f'edge [ source "{a}" target "{b}" graphics [ {heads} ] ]' for a, b, heads in edges)
    return f"graph [ directed 1 {nodes} {links} ]"


def test_gml_edges_run_as_their_arrowheads_do(read):
    first, last = 'sourceArrow "standard"', 'targetArrow "delta"'
    model = read("gml", drawn(("d", "x", first), ("x", "y", last), ("d", "y", f"{first} {last}")), **ROLES)
    assert model == read("dagitty", "dag { x d y x -> d x -> y d <-> y }", **ROLES)
    with pytest.warns(KGraphWarning, match="from 'x' to 'y' is drawn with no arrowhead"):
        read("gml", drawn(("d", "y", last), ("x", "y", 'fill "#000000"')), **ROLES)


def test_an_empty_dot_attribute_resets_a_default(read):
    model = read("dot", 'digraph { d -> y; node [latent=true]; u -> d; x [latent=""]; x -> {d y} }', **ROLES)
    assert (roles_of(model)["u"], roles_of(model)["x"]) == ("latent", "covariate")
