import io
import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from kgraph.cli import main

GRAPH = (
    "dag { drug [exposure] pain [outcome] age -> {drug dose pain seen} {sex dose drug} -> pain drug -> seen }"
)
SPEC = """
level = 0.9
rng = 7
weights = "w"

[nodes]
history = { role = "baseline", columns = ["age", "sex"] }
drug = { role = "treatment", parents = ["history"] }
pain = { role = "outcome", parents = ["drug", "history"] }
seen = { role = "selection", parents = ["drug", "history"] }

[estimands]
overall = { type = "ate" }
"by sex" = { type = "cate", by = "sex", values = ["f"] }

[settings]
tuning = "paper"
draws = 50
"""


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """A trial, saved as trial.csv beside trial.dagitty and trial.toml in the working folder."""
    rng, n = np.random.default_rng(0), 120
    age, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    drug, dose = rng.binomial(1, 1 / (1 + np.exp(-age / 2))), age / 2 + rng.normal(size=n)
    seen = rng.random(n) < 0.85
    pain = np.where(seen, age - 2 * drug + dose + (sex == "f") + rng.normal(size=n) - 5, np.nan)
    columns = {"age": age, "sex": sex, "drug": drug, "dose": dose, "pain": pain, "seen": seen.astype(int)}
    frame = pd.DataFrame(columns).assign(w=rng.uniform(0.5, 2, n), clinic=np.arange(n) % 40)
    monkeypatch.chdir(tmp_path)
    frame.to_csv("trial.csv", index=False)
    (tmp_path / "trial.dagitty").write_text(GRAPH)
    (tmp_path / "trial.toml").write_text(SPEC)
    return frame


@pytest.fixture
def kgraph(frame, capsys):
    """Run the command in this process: the words of a line, then any that hold spaces."""

    def run(line, *more):
        code = main([*line.split(), *map(os.fspath, more)])
        return Ran(code, *capsys.readouterr())

    return run
