"""Whatever the sequential back door accepts is right, in random binary models that are enumerated exactly."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

import kgraph as kg


@dataclass
class World:
    """Each node is 1 with a chance that depends on its parents. Nodes are in causal order."""

    model: kg.Model
    chances: dict

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        roles = {"u": kg.Latent, "v": kg.Latent, "x": kg.Baseline}
        reveals, periods = {}, rng.integers(2, 4)
        for t in range(periods):
            measured = {f"m{t}": kg.Covariate} if t < periods - 1 else {}
            measured |= {f"y{t}": kg.Outcome} if t == periods - 1 or rng.random() < 0.3 else {}
            roles |= {f"a{t}": kg.Treatment} if not t or rng.random() < 0.7 else {}
            if f"a{t}" not in roles or rng.random() < 0.5:
                roles[f"s{t}"], reveals[f"s{t}"] = kg.Selection, {"reveals": list(measured)}
            roles |= measured
        nodes, chances = [], {}
        for name, role in roles.items():
            odds = {kg.Latent: 0.2 if name[0] in "as" else 0.5, kg.Selection: 0.15}
            parents = [
                n.name for n in nodes if role is not kg.Latent and rng.random() < odds.get(type(n), 0.55)
            ]
            nodes.append(role(name, parents, **reveals.get(name, {})))
            chances[name] = rng.uniform(0.05, 0.95, (2,) * len(parents))
        return cls(kg.Model(nodes), chances)

    def law(self, rules=None, chances=None):
        """Each state's natural values, the values as set, and its probability."""
        natural = dict(
            zip(self.chances, np.array(list(product((0, 1), repeat=len(self.chances)))).T, strict=True)
        )
        given, p = {}, 1.0
        for node in self.model.nodes:
            chance = (self.chances | (chances or {}))[node.name][tuple(given[name] for name in node.parents)]
            p = p * np.where(natural[node.name], chance, 1 - chance)
            given[node.name] = natural[node.name]
            if node.name in (rules or {}):
                given[node.name] = rules[node.name](given) + 0 * natural[node.name]
        return natural, given, p

    def recursion(self, periods, outcome, rules):
        """V₁ at each state, from the observed law alone."""
        values, _, p = self.law()
        last = next(at for at, period in enumerate(periods) if outcome in period.outcomes)
        v = values[outcome]
        for at, period in reversed(list(enumerate(periods[: last + 1]))):
            stays = np.prod(
                [values[each.selection] for each in periods[: at + 1] if each.selection] or [1], axis=0
            )
            names = [*period.history, *filter(None, [period.treatment])]
            moved = values | {name: rules[name](values) for name in filter(None, [period.treatment])}
            cell, read = (
                sum(each[name] << i for i, name in enumerate(names)) + 0 * values[outcome]
                for each in (values, moved)
            )
            v = (np.bincount(cell, p * stays * v) / np.bincount(cell, p * stays))[read]
        return v


def asked(world, kind, rng):
    """An estimand, and its rule for each treatment. A dose is moved by swapping 0 and 1."""
    treated = [period for period in world.model.periods if period.treatment]
    if kind == "when":
        order = list(world.chances)
        read = [rng.choice([n for n in p.history if n in order[: order.index(p.treatment)]]) for p in treated]
        rules = {p.treatment: lambda v, name=name: v[name] for p, name in zip(treated, read, strict=True)}
        return kg.Policy({"rule": kg.When(list(map(str, read)), above=0.5, then=1, otherwise=0)}), rules
    if kind == "mean":
        return kg.Mean(), {p.treatment: lambda v, name=p.treatment: v[name] for p in treated}
    if kind == "moved":
        rules = {p.treatment: lambda v, name=p.treatment: 1 - v[name] for p in treated}
        return kg.Policy({"rule": kg.Scale(-1)}), rules
    estimand = {"ate": kg.ATE(), "att": kg.ATT(), "cate": kg.CATE("x"), "shift": kg.Shift(differs="x")}[kind]
    return estimand, {period.treatment: lambda v: 1 for period in treated}


@pytest.mark.parametrize("kind", ["ate", "att", "cate", "shift", "when", "moved", "mean"])
def test_nothing_wrong_is_accepted(kind):
    accepted = refused = 0
    for seed in range(150):
        world = World.draw(seed)
        model = world.model
        if not model.is_sequential:
            continue
        estimand, rules = asked(world, kind, np.random.default_rng(seed))
        try:
            periods = kg.identify(model, estimand).tree.periods
        except kg.NotIdentified:
            refused += 1
            continue
        accepted += 1
        changed = {"x": 1 - world.chances["x"]} if kind == "shift" else None
        stay = {node.name: lambda v: 1 for node in model.selections}
        natural, given, p = world.law(rules | stay, changed)
        seen, _, q = world.law(chances=changed)
        group = {"att": model.treatment.name, "cate": "x"}.get(kind)
        for outcome in model.outcomes:
            truth = np.average(given[outcome.name], weights=p * (1 - natural[group] if group else 1))
            v = world.recursion(periods, outcome.name, rules)
            assert np.average(v, weights=q * (1 - seen[group] if group else 1)) == pytest.approx(truth), seed
    assert accepted >= 25
    assert refused >= 25


def test_what_is_refused_would_have_been_wrong():
    """With the whole past as history, that is. So the criterion is not needlessly strict."""
    wrong = []
    for world in map(World.draw, range(80)):
        estimand, rules = asked(world, "ate", None)
        try:
            kg.identify(world.model, estimand)
        except kg.NotIdentified:
            if world.model.is_sequential:
                _, given, p = world.law(rules | {node.name: lambda v: 1 for node in world.model.selections})
                errors = (
                    p @ given[y.name] - world.law()[2] @ world.recursion(world.model.periods, y.name, rules)
                    for y in world.model.outcomes
                )
                wrong.append(max(map(abs, errors)) > 1e-9)
    assert np.mean(wrong) > 0.9


def test_each_independence_holds_among_the_rows_that_it_names():
    count = 0
    for world in map(World.draw, range(40)):
        values, _, p = world.law()
        selections = [node.name for node in world.model.selections]
        for test in kg.identification.independences(world.model) if world.model.is_sequential else ():
            fixed = selections[: selections.index(test.past) + 1] if test.past else []
            weight = p * np.prod([values[name] for name in fixed] or [1], axis=0)
            cell = sum(values[name] << i for i, name in enumerate(test.given)) + 0 * values[test.left]
            a, b = values[test.left], values[test.right]
            n, sum_a, sum_b, both = (np.bincount(cell, weight * each) for each in (1, a, b, a * b))
            assert both * n == pytest.approx(sum_a * sum_b, abs=1e-12)
            count += 1
    assert count > 200


def confounded(*children):
    nodes = kg.Model.from_visits(["a1", "a2"], ["y1", "y2"], ["x"], visits=["week 4", "week 8"]).nodes
    hidden = (n.model_copy(update={"parents": (*n.parents, "u")}) if n.name in children else n for n in nodes)
    return kg.Model([kg.Latent("u"), *hidden])


def test_a_refusal_names_the_period_and_the_path():
    with pytest.raises(kg.NotIdentified, match=r"week 8, the effect of 'a2' on 'y2'(.|\n)*a2 <- u -> y2"):
        kg.identify(confounded("a2", "y2"))
    with pytest.raises(kg.NotIdentified, match="week 8, 'y2' is not missing at random") as failure:
        kg.identify(confounded("stays_week 8", "y2"))
    assert failure.value.path == ("stays_week 8", "u", "y2")


def test_the_formula_is_printed_period_by_period():
    lines = [line.strip() for line in repr(kg.identify(confounded("y1", "y2"))).splitlines()[1:5]]
    assert lines == [
        "E[Y(d)] = E[V₁]",
        "V₁ = E[V₂ | a1 = d₁, stays_week 4 = 1, H₁], H₁ = (x)",
        "V₂ = E[V₃ | a2 = d₂, stays_week 8 = 1, H₂], H₂ = (H₁, a1, y1)",
        "V₂ = y1 or V₃ = y2, by the visit asked about",
    ]
