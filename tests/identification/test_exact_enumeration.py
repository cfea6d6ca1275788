"""Identification against the exact joint law of random binary models.

A formula is right if the emitted tree, evaluated on the observed law, equals the estimand computed by
intervening in the model. The oracle knows no graph theory: it tries every pair of sets.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pytest

from kgraph.errors import NotIdentified
from kgraph.identification import identify, identify_bounds, independences
from kgraph.identification.formula import FollowUpLaw, Integral, Population, Regression, Tilt
from kgraph.spec import ATE, ATT, CATE, Model, Sensitivity, Shift


@dataclass
class World:
    """P(node = 1 | parents) for each node, as arrays with one axis a node."""

    chances: dict

    def __post_init__(self):
        self.names = list(self.chances)
        factors = (np.where(self.value(name), p, 1 - p) for name, p in self.chances.items())
        self.joint = reduce(np.multiply, factors)

    def value(self, name):
        return np.arange(2).reshape([2 if other == name else 1 for other in self.names])

    def total(self, array, keep):
        return array.sum(tuple(i for i, name in enumerate(self.names) if name not in keep), keepdims=True)

    def law(self, nodes, given=()):
        return self.total(self.joint, {*nodes, *given}) / self.total(self.joint, given)

    def at(self, array, name, value):
        return array.take([value], self.names.index(name), mode="clip")

    def doing(self, dose):
        """The world in which the children of d see this dose, while d keeps its natural value."""
        return World({name: self.at(p, "d", dose) for name, p in self.chances.items()})


def random_model(rng):
    """The roles fall anywhere in the causal order, so selection may cause treatment, and so on."""
    others = ["a", "b", "c", "u", "w"][: rng.integers(3, 6)]
    selection = "s" if rng.random() < 0.85 else None
    names = rng.permutation(["d", "y", *others, *filter(None, [selection])]).tolist()
    if rng.random() < 0.85 and (late := names.index("d")) > (early := names.index("y")):
        names[early], names[late] = "d", "y"
    if selection and rng.random() < 0.6:
        names.sort(key=lambda name: name == "s")
    graph, density = nx.DiGraph(), rng.uniform(0.25, 0.6)
    graph.add_nodes_from(names)
    graph.add_edges_from(
        pair
        for pair in combinations(names, 2)
        if rng.random() < density / (4 if {*pair} == {"y", "s"} else 1)
    )
    return Model.from_networkx(graph, "d", "y", selection, [name for name in others if name in "uw"])


def random_world(model, rng):
    shapes = {n.name: [2 if other.name in n.parents else 1 for other in model.nodes] for n in model.nodes}
    return World({name: rng.uniform(0.05, 0.95, shape) for name, shape in shapes.items()})


class Case:
    """A random model, a question about it, and the true answer."""

    def __init__(self, seed, kind, unseen):
        rng = np.random.default_rng(seed)
        self.model = model = random_model(rng)
        self.unseen = unseen and model.selection is not None
        self.source = self.target = random_world(model, rng)
        early = [name for name in "abc" if name not in nx.descendants(model.graph, "d")]
        self.by = early[0] if kind is CATE and early else None
        if kind is Shift:
            differs = [name for name in self.source.names if rng.random() < (0.03 if name == "y" else 0.3)]
            fresh = random_world(model, rng).chances
            self.target = World(self.source.chances | {name: fresh[name] for name in differs})
            self.mean, self.population = Shift(differs=differs), Population("target", ())
        elif self.by:
            self.mean, self.population = CATE(self.by), Population("by", (), self.by)
        elif kind is ATT:
            self.mean, self.population = ATT(), Population("received", (), "d")
        else:
            self.mean, self.population = ATE(), Population("all", ())
        self.truth = [self.intervene(self.target, "y", 1)]
        if self.unseen:
            as_in_source = World(self.target.chances | {"s": self.source.chances["s"]})
            self.truth.append(self.intervene(as_in_source, "s", 0))

    def intervene(self, world, node, value):
        given = [*filter(None, [self.population.given])]
        return [world.at(world.doing(dose).law([node], given), node, value) for dose in (0, 1)]

    def evaluate(self, tree, dose):
        source = self.source
        if isinstance(tree, Regression):
            given = [tree.treatment, *tree.baseline, *tree.followup]
            if tree.readout == "unseen":
                fit = source.at(source.law([tree.selection], given), tree.selection, 0)
            elif tree.selection:
                fit = source.at(source.law([tree.outcome], [*given, tree.selection]), tree.selection, 1)
            else:
                fit = source.law([tree.outcome], given)
            return source.at(source.at(fit, tree.outcome, 1), tree.treatment, dose)
        law = tree.law
        if isinstance(law, FollowUpLaw):
            world, nodes = self.target if law.sample == "target" else source, law.followup
            weights = world.at(world.law(nodes, [law.treatment, *law.baseline]), law.treatment, dose)
        else:
            world, nodes = self.target if law.kind == "target" else source, set(law.baseline) - {law.given}
            weights = world.law(nodes, [*filter(None, [law.given])])
        return source.total(weights * self.evaluate(tree.body, dose), set(source.names) - set(nodes))

    def is_right(self, tree):
        parts = [tree.mean, tree.unseen] if isinstance(tree, Tilt) else [tree]
        return all(
            np.abs(self.evaluate(part, dose) - truth[dose]).max() < 1e-12
            for part, truth in zip(parts, self.truth, strict=True)
            for dose in (0, 1)
        )

    def formula(self, x, m):
        def average(readout):
            body = Regression(readout, "y", "s" if self.model.selection else None, "d", x, m)
            inner = Integral(body, FollowUpLaw(m, "d", x, "target"))
            return Integral(inner, replace(self.population, baseline=x))

        return Tilt(average("mean"), average("unseen")) if self.unseen else average("mean")

    def candidates(self):
        for parts in product("xm-", repeat=3):
            x, m = (tuple(n for n, part in zip("abc", parts, strict=True) if part == p) for p in "xm")
            if self.by is None or self.by in x:
                yield x, m

    def identify(self, **forced):
        """The identification, or None once the refusal's path is seen to be a path of the graph."""
        mean = self.mean.model_copy(update=forced)
        try:
            return identify(self.model, Sensitivity(mean, 1) if self.unseen else mean)
        except NotIdentified as refusal:
            path, message = refusal.path, str(refusal)
        assert len(set(path)) == len(path) > 0
        assert all(a in self.model[b].parents or b in self.model[a].parents for a, b in pairwise(path))
        assert len(message.splitlines()) >= 3
        return None


QUESTIONS = pytest.mark.parametrize(("kind", "unseen"), list(product([ATE, ATT, CATE, Shift], [False, True])))


@QUESTIONS
def test_nothing_wrong_is_accepted_and_nothing_right_refused(kind, unseen):
    outcomes = Counter()
    for seed in range(200):
        case = Case(seed, kind, unseen)
        found = case.identify()
        outcomes[found and found.regime] += 1
        if found:
            assert case.is_right(found.tree), seed
        if not found or found.regime == "dynamic":
            rivals = [(x, m) for x, m in case.candidates() if not (found and m)]
            assert not any(case.is_right(case.formula(x, m)) for x, m in rivals), seed
    assert min(outcomes[key] for key in (None, "static", "dynamic")) > 0


@QUESTIONS
def test_forced_sets_are_accepted_exactly_when_right(kind, unseen):
    for seed in range(1000, 1025):
        case = Case(seed, kind, unseen)
        right = {(x, m): case.is_right(case.formula(x, m)) for x, m in case.candidates()}
        for (x, m), is_right in right.items():
            assert bool(case.identify(adjust=x, followup=m)) == is_right, (seed, x, m)
        for side, (argument, field) in enumerate([("adjust", "baseline"), ("followup", "followup")]):
            for forced in {pair[side] for pair in right}:
                found = case.identify(**{argument: forced})
                assert bool(found) == any(right[pair] for pair in right if pair[side] == forced), seed
                if found:
                    assert set(getattr(found, field)) == set(forced)
                    assert case.is_right(found.tree), seed


@QUESTIONS
def test_minimal_sets_are_the_least_baselines_of_right_formulas(kind, unseen):
    for seed in range(2000, 2040):
        case = Case(seed, kind, unseen)
        if found := case.identify():
            right = {frozenset(x) for x, m in case.candidates() if case.is_right(case.formula(x, m))}
            least = [sorted(x) for x in right if not any(other < x for other in right)]
            assert sorted(map(sorted, found.minimal_sets())) == sorted(least), seed


def holds(world, left, right, given, seen_only):
    given = [*given, "s"] if seen_only else given
    gap = world.law([left], [right, *given]) - world.law([left], given)
    return np.abs(world.at(gap, "s", 1) if seen_only else gap).max() < 1e-12


def subsets(items):
    return (subset for size in range(len(items) + 1) for subset in combinations(items, size))


def test_every_pair_with_an_observable_independence_gets_a_true_one():
    for seed in range(80):
        rng = np.random.default_rng(seed)
        model = random_model(rng)
        world, partial = random_world(model, rng), {"y"} if model.selection else set()
        statements = independences(model)
        for s in statements:
            assert holds(world, s.left, s.right, s.given, s.seen_only), seed
            assert s.seen_only or not partial & {s.left, s.right, *s.given}
            assert s.edge[0] not in nx.descendants(model.graph, s.edge[1])

        measured = {node.name for node in model.nodes if node.role != "latent"}
        testable = [
            sorted(pair)
            for pair in combinations(measured, 2)
            if any(
                holds(world, *pair, given, seen_only)
                for given in subsets(measured - {*pair})
                if not (seen_only := bool(partial & {*pair, *given})) or "s" not in pair
            )
        ]
        assert sorted(sorted(s.edge) for s in statements) == sorted(testable), seed


def test_bounds_adjust_for_a_least_set_that_unconfounds_outcome_and_selection():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        model = random_model(rng)
        graph = model.graph
        if model.selection is None or nx.has_path(graph, "s", "y"):
            continue
        graph.add_edge("y", "s")
        latent = [name for name in graph if name in "uw"]
        world = random_world(Model.from_networkx(graph, "d", "y", "s", latent), rng)
        early = [name for name in "abc" if not nx.has_path(graph, "d", name)]
        valid = [
            set(x)
            for x in subsets(early)
            if all(holds(world.doing(0), node, "d", x, seen_only=False) for node in "ys")
        ]
        if valid:
            assert (found := set(identify_bounds(model))) in valid, seed
            assert not any(x < found for x in valid), seed
        else:
            with pytest.raises(NotIdentified):
                identify_bounds(model)
