"""The formula, chain and assumptions say what the tree does, in the user's names."""

import pickle

import pytest
from matplotlib.mathtext import MathTextParser

from kgraph.identification import identify
from kgraph.spec import ATE, ATT, CATE, Distribution, Model, Sensitivity, Shift, Slope

STATIC = Model.from_roles("D", "Y", ["A", "B"], selection="S")
DYNAMIC = Model.from_roles("D", "Y", "A", "F", "S")


@pytest.mark.parametrize(
    ("model", "estimand", "text"),
    [
        (Model.from_edges([("D", "Y")], "D", "Y"), ATE(), "E[Y(d)] = E[Y | D = d]"),
        (STATIC, ATT(), "E[Y(d) | D = r] = ∫ E[Y | S = 1, D = d, A, B] dP(A, B | D = r)"),
        (STATIC, CATE("A"), "E[Y(d) | A = v] = ∫ E[Y | S = 1, D = d, A = v, B] dP(B | A = v)"),
        (STATIC, Slope(ATE()), "∂/∂d E[Y(d)] = ∂/∂d ∫ E[Y | S = 1, D = d, A, B] dP(A, B)"),
        (STATIC, Distribution(ATE()), "P(Y(d) ≤ y) = ∫ P(Y ≤ y | S = 1, D = d, A, B) dP(A, B)"),
        (DYNAMIC, Shift(), "Ẽ[Y(d)] = ∫ ∫ E[Y | S = 1, D = d, A, F] dP̃(F | D = d, A) dP̃(A)"),
        (
            STATIC,
            Sensitivity(ATE(), 1),
            "E[Y(d)] = ∫ E[Y | S = 1, D = d, A, B] dP(A, B) + δ · ∫ P(S = 0 | D = d, A, B) dP(A, B)",
        ),
    ],
)
def test_formula(model, estimand, text):
    formula = identify(model, estimand).formula
    assert formula == text
    assert MathTextParser("path").parse(f"${formula.latex}$").width > 0


def test_a_long_set_gets_a_symbol_that_is_not_a_name():
    formula = identify(Model.from_roles("D", "Y", ["X", *(f"x{i}" for i in range(99))])).formula
    assert "dP(X'),  where X' = (X, x0, " in formula
    assert formula.endswith("…, x98)")


def test_names_stay_text_in_latex_and_html():
    found = identify(Model.from_roles(r"\input{a}", "50% $_b", "<img src=x>"))
    assert r"\mathrm{\backslash{}input\{a\}}" in found.formula.latex
    assert r"\mathrm{50\%\ \$\_b}" in found.formula._repr_latex_()
    assert "<img" not in found._repr_html_()


def test_the_chain_lists_the_terms_of_the_tree_in_order():
    found = identify(DYNAMIC)
    assert [link.term for link in found.chain] == [found.tree.body.body, found.tree.body.law, found.tree.law]
    assert str(found.chain).splitlines()[1].startswith("2. E[φ(F) | D = d, A]")


def test_assumptions_are_split_by_what_the_graph_proves():
    found = identify(DYNAMIC, Shift(differs="A"))
    proved = [item.name for item in found.assumptions if item.proved]
    assert proved == [
        "no unmeasured confounding",
        "missing at random",
        "transportability",
        "shared follow-up",
    ]
    assert {"treatment overlap", "selection overlap", "population overlap"} < {
        a.name for a in found.assumptions
    }
    assert all(item.statement in str(found) for item in found.assumptions)


def test_an_identification_is_a_value():
    found = identify(DYNAMIC)
    latex = found.formula.latex
    copy = pickle.loads(pickle.dumps(found))
    assert (copy, hash(copy), copy.formula.latex) == (identify(DYNAMIC), hash(found), latex)
