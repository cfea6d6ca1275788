"""Any model survives every format, and damaged text raises nothing but `SpecError`."""

import random
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kgraph.errors import SpecError
from kgraph.formats import read_model, read_spec, write_model
from kgraph.spec import ROLES, Custom, Gaussian, Indicator, Linear, Matern, Model

TRIALS = 200
AWKWARD = ["latent", "node", "dag", "no", "null", "7", "1e3", "a-b", "a,b", "a.b", " x ", 'q"', "b\\", "<<"]
AWKWARD += ["a\nb", "\\n", "#x", "/*", "[x]", "{", "a -> b", "<b>", "$x$", "é", "体重", "role", "_role", "e"]
TEXT = st.sampled_from(AWKWARD) | st.text(st.characters(exclude_categories=["Cc", "Cs"]), max_size=5)
NAMES = TEXT.filter(str.strip)
KERNELS = st.sampled_from([None, Gaussian(0.1), Matern(0.5), Linear(), Indicator(), Custom(name='my "k"')])


@st.composite
def models(draw):
    names = draw(st.lists(NAMES, min_size=5, max_size=7, unique=True))
    roles = [draw(st.sampled_from(["baseline", "covariate", "latent"])) for _ in names[4:]]
    roles += ["treatment", "followup", "outcome", "selection"]
    nodes = []
    for i, (name, role) in enumerate(zip(names, roles, strict=True)):
        fields = {"attributes": draw(st.dictionaries(TEXT, TEXT, max_size=2))}
        if role == "selection":
            fields["columns"] = draw(st.sampled_from([None, ()]))
        elif role != "latent":
            fields["columns"] = draw(st.sampled_from([None, [f"{name}{i}" * 9, f"column_{i}"]]))
            fields["kind"] = draw(st.sampled_from([None, "discrete", "continuous"]))
            fields["kernel"] = None if role in ("treatment", "outcome") else draw(KERNELS)
        nodes.append(ROLES[role](name, [p for p in reversed(names[:i]) if draw(st.booleans())], **fields))
    return Model(nodes)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(model=models())
def test_round_trips(tmp_path_factory, model):
    for suffix in ("toml", "yaml", "json", "dagitty", "dot"):
        path = tmp_path_factory.getbasetemp() / f"round.{suffix}"
        write_model(model, path)
        assert read_model(path) == model, path.read_text()


@pytest.mark.filterwarnings("ignore::kgraph.errors.KGraphWarning")
@pytest.mark.parametrize("suffix", ["toml", "yaml", "json", "dagitty", "dot", "gml"])
def test_mutations(tmp_path, suffix):
    rng = random.Random(0)
    original = re.findall(
        r"\w+|\s+|.", (Path(__file__).with_name("version1") / f"trial.{suffix}").read_text()
    )
    extras = [
        *"[]{}\"'\\<>*&!:=,-\0\x01é",
        "",
        "<->",
        "--",
        "null",
        "1e999",
        "[]",
        "{}",
        "true",
        "2020-01-01",
    ]
    refused = 0
    for _ in range(TRIALS):
        tokens = list(original)
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(tokens))
            tokens[start : start + rng.randint(0, 3)] = [rng.choice(rng.choice([original, extras]))]
        path = tmp_path / f"mutant.{rng.choice([suffix, suffix, 'txt'])}"
        path.write_text("".join(tokens), encoding="utf-8")
        try:
            read_spec(path)
        except SpecError:
            refused += 1
    assert TRIALS / 2 < refused < TRIALS
