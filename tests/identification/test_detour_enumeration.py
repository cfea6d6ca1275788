"""Whatever is accepted past the back door is right, in random binary models that are enumerated exactly.

Cross-world quantities need structural equations. Each node is 1 where its own uniform noise lies below a
chance that depends on its parents, so two worlds' values have a joint law that can be written down.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

import kgraph as kg

ROLES = {"u": kg.Latent, "v": kg.Latent, "d": kg.Treatment, "y": kg.Outcome, "s": kg.Selection}


@dataclass
class World:
    model: kg.Model
    chances: dict

    @classmethod
    def draw(cls, seed, order, odds):
        """`odds` are those of an edge, by its two letters."""
        rng, nodes, chances = np.random.default_rng(seed), [], {}
        for name in order:
            usual = {"u": 0.15, "v": 0.15, "y": 0.1}
            earlier = [] if name in "uv" else [node.name for node in nodes]
            parents = [p for p in earlier if rng.random() < odds.get(p + name, usual.get(p, 0.5))]
            nodes.append(ROLES.get(name, kg.Covariate)(name, parents))
            chances[name] = rng.uniform(0.05, 0.95, (2,) * len(parents))
        return cls(kg.Model(nodes), chances)

    def law(self, **held):
        """Every state of the natural values, and its probability when the `held` ones are passed on."""
        states = dict(
            zip(self.chances, np.array(list(product((0, 1), repeat=len(self.chances)))).T, strict=True)
        )
        p = 1.0
        for node in self.model.nodes:
            chance = self.chances[node.name][tuple(held.get(name, states[name]) for name in node.parents)]
            p = p * np.where(states[node.name], chance, 1 - chance)
        return states, p

    def two_worlds(self, first, second):
        """The joint law of two worlds that share their noise. Each sets nodes by functions of the other's."""
        states = np.array(list(product((0, 1), repeat=2 * len(self.chances)))).T
        a, b = (dict(zip(self.chances, half, strict=True)) for half in np.split(states, 2))
        p = 1.0
        for node in self.model.nodes:
            ends = []
            for own, rules in ((a, first), (b, second)):
                parents = tuple(rules[n](a) + 0 * own[n] if n in rules else own[n] for n in node.parents)
                chance = self.chances[node.name][parents]
                ends.append((np.where(own[node.name], 0, chance), np.where(own[node.name], chance, 1)))
            (low, high), (other_low, other_high) = ends
            p = p * (np.minimum(high, other_high) - np.maximum(low, other_low)).clip(0)
        return a, b, p

    def regress(self, values, on, seen=False, **held):
        """E[values | the nodes `on`] at each state, read with some of those `held`."""
        states, p = self.law()
        p = p * states["s"] if seen else p
        cell, read = (
            sum((each.get(name, states[name]) << i for i, name in enumerate(on)), 0 * states["y"])
            for each in ({}, held)
        )
        return (np.bincount(cell, p * values) / np.bincount(cell, p))[read]

    def outcome(self, tree, **held):
        """The outcome's mean given the treatment, the baseline and what it goes through."""
        on = [tree.treatment, *tree.baseline, *tree.through]
        return self.regress(self.regress(self.law()[0]["y"], [*on, *tree.followup], seen=True), on, **held)


def accepted(estimand, order, odds, seeds, regime):
    found = []
    for seed in range(seeds):
        world = World.draw(seed, order, odds)
        try:
            identified = kg.identify(world.model, estimand)
        except kg.NotIdentified:
            continue
        found += [(world, identified.tree)] * (identified.regime == regime)
    assert 20 <= len(found) <= seeds - 20
    return found


@pytest.mark.parametrize("through", [["m"], ["l", "m"]])
def test_mediation(through):
    odds = {"dm": 0.9, "my": 0.9, "dl": 0.7, "lm": 0.3, "us": 0.05}
    for world, tree in accepted(kg.Mediation(through), "uxdlmys", odds, 120, "mediation"):
        handed = {name: lambda first, name=name: first[name] for name in through}
        _, second, p = world.two_worlds({"d": lambda _: 0}, {"d": lambda _: 1} | handed)
        formula = world.regress(world.outcome(tree, d=1), ["d", *tree.baseline], d=0)
        assert world.law()[1] @ formula == pytest.approx(p @ second["y"])


@pytest.mark.parametrize("estimand", [kg.ATE(), kg.ATT(), kg.CATE("x")], ids=lambda each: each.type)
def test_the_front_door(estimand):
    odds = {"ud": 1, "uy": 1, "dy": 0.15, "dm": 0.9, "my": 0.9}
    for world, tree in accepted(estimand, "uvxdlmys", odds, 200, "front-door"):
        states, p = world.law()
        group = states[{"att": "d", "cate": "x"}[estimand.type]] == 0 if estimand.type != "ate" else 1
        under = [world.regress(world.outcome(tree, d=d), ["d", *tree.baseline], d=1) for d in (0, 1)]
        truth = np.average(states["y"], weights=world.law(d=1)[1] * group)
        assert np.average(np.choose(states["d"], under), weights=p * group) == pytest.approx(truth)


def test_compliers():
    odds = {"zd": 1, "ud": 0.8, "uy": 0.8, "dy": 0.9, "zy": 0.1, "zm": 0.2, "us": 0.05}
    for world, tree in accepted(kg.LATE("z"), "uxzdmys", odds, 150, "instrumental"):
        axis = world.model["d"].parents.index("z")
        world.chances["d"] = np.sort(world.chances["d"], axis=axis)  # so that nobody defies
        states, p = world.law()
        for d in (0, 1):
            low, high, q = world.two_worlds(*({"z": lambda _, z=z: z, "d": lambda _, d=d: d} for z in (0, 1)))
            parts = (states["d"] == d) * np.array([world.outcome(tree), 1 + 0 * p])
            top, bottom = (
                p @ np.subtract(*(world.regress(part, ["z", *tree.baseline], z=z) for z in (1, 0)))
                for part in parts
            )
            assert top / bottom == pytest.approx(np.average(high["y"], weights=q * (high["d"] > low["d"])))


def test_the_plain_mean():
    for world, tree in accepted(kg.Mean(), "uvxdmys", {"uy": 0.6, "us": 0.4, "ud": 0.6}, 120, "static"):
        states, p = world.law()
        assert p @ world.regress(states["y"], tree.periods[0].history, seen=True) == pytest.approx(
            p @ states["y"]
        )


def graph(edges, latent="u"):
    pairs = [tuple(edge) for edge in edges.split()]
    return kg.Model.from_edges(pairs, "d", "y", latent=[name for name in latent if name in edges])


@pytest.mark.parametrize(
    ("edges", "estimand", "message"),
    [
        ("dy my", kg.Mediation("m"), "'d' does not cause 'm'"),
        ("dy ym", kg.Mediation("m"), "'y' causes 'm'"),
        ("dm my dl lm ly", kg.Mediation("m"), r"confounded by 'l', which 'd' causes(.|\n)*m <- l -> y"),
        ("dm my um uy", kg.Mediation("m"), "m <- u -> y"),
        ("zd dy zy ud uy", kg.LATE("z"), r"'z' is no instrument(.|\n)*z -> y"),
        ("dy zy", kg.LATE("z"), "'z' does not cause 'd'"),
        ("zd dy ud uy", kg.ATE(), r"holds an instrument: 'z'.*LATE\('z'\)"),
    ],
)
def test_a_refusal_says_why(edges, estimand, message):
    with pytest.raises(kg.NotIdentified, match=message):
        kg.identify(graph(edges), estimand)


@pytest.mark.parametrize(
    ("edges", "estimand", "formula", "assumption"),
    [
        (
            "dm my dy",
            kg.Mediation("m"),
            "E[y(a, m(a'))] = ∫ E[y | d = a, m] dP(m | d = a')",
            "independent worlds",
        ),
        ("dm my ud uy", kg.ATE(), "E[y(a)] = ∫ ∫ E[y | d = a', m] dP(m | d = a) dP(d = a')", "front door"),
        ("zd dy ud uy", kg.LATE("z"), "E[y(a) | complier] = Δ[γ 1(d = a)] / Δ[1(d = a)]", "monotonicity"),
    ],
)
def test_the_formula_and_assumptions_are_printed(edges, estimand, formula, assumption):
    found = kg.identify(graph(edges), estimand)
    assert found.formula.startswith(formula)
    assert assumption in repr(found)
