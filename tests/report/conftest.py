import re
import warnings
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import kgraph as kg

NAMES = {
    "drug": "<script>alert(1)</script> mg/kg",
    "pain": "estimate",
    "age": "âge $x^$ & {{ 7*7 }}",
    "seen": "</svg><img src=x onerror=alert(1)>",
}
ARMS = ["<b>placebo</b>", "=$5 or $6"]


class Page(HTMLParser):
    """A report's tags, the text of each section, and its tables by caption."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.tables = [], {"header": ""}, {}
        self._section, self._cell, self._rows = "header", None, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "section":
            self._section = dict(attrs)["id"]
            self.text[self._section] = ""
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("caption", "td", "th"):
            self._cell = ""

    def handle_data(self, data):
        self.text[self._section] += data
        if self._cell is not None:
            self._cell += data

    def handle_endtag(self, tag):
        if tag == "caption":
            self._rows = []
            self.tables.setdefault(self._cell, self._rows)
        elif tag in ("td", "th"):
            self._rows[-1].append(self._cell)

    def table(self, start):
        """The first table whose caption starts so."""
        header, *rows = next(rows for caption, rows in self.tables.items() if caption.startswith(start))
        return pd.DataFrame(rows, columns=header)


def assert_shown(cells, values):
    """Each number is right to its last digit."""
    texts = [
        text for cell in cells for text in re.findall(r"-?[\d.]+", cell.replace("−", "-").replace(",", ""))
    ]
    assert len(texts) == np.size(values)
    for text, value in zip(texts, np.ravel(values), strict=True):
        assert abs(float(text) - value) <= 0.5001 * 10.0 ** -len(text.partition(".")[2]), (text, value)


@pytest.fixture(scope="session")
def frame():
    rng, n = np.random.default_rng(1), 150
    age, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    drug, dose = rng.binomial(1, 1 / (1 + np.exp(-age / 2))), age / 2 + rng.normal(size=n)
    seen = rng.random(n) < 0.9 - 0.2 * drug
    pain = np.where(seen, age - 3 * drug + dose + rng.normal(size=n), np.nan)
    columns = {"age": age, "sex": sex, "drug": drug, "dose": dose, "pain": pain, "seen": seen.astype(int)}
    return pd.DataFrame(columns).assign(w=rng.uniform(0.5, 2, n))


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Write a report, and return its path, its page, the result and the warnings."""

    def written(*arguments, **options):
        path = tmp_path_factory.mktemp("report") / "report.html"
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", kg.KGraphWarning)
            result = kg.write_report(path, *arguments, **options)
        return SimpleNamespace(
            path=path, page=Page(path), result=result, raised=[str(w.message) for w in raised]
        )

    return written


@pytest.fixture(scope="session")
def trial(frame, write):
    """A full report on two arms, under names that would break careless markup."""
    data = frame.assign(drug=np.array(ARMS)[frame.drug]).rename(columns=NAMES)
    edges = [("age", "drug"), ("age", "pain"), ("drug", "pain"), ("drug", "seen"), ("dose", "pain")]
    edges = [[NAMES.get(name, name) for name in edge] for edge in [*edges, ("age", "dose")]]
    model = kg.Model.from_edges(edges, NAMES["drug"], NAMES["pain"], NAMES["seen"])
    report = write(model, kg.ATE(), data, weights="w", level=0.9, reference=ARMS[1], title="</title><i>Trial")
    return SimpleNamespace(**vars(report), model=model, data=data, names=NAMES, arms=ARMS)
