"""Analyses that overlap in threads leave each other, and the process, as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import kgraph as kg
from kgraph.api import analysis


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
def test_two_reports_at_once(tmp_path, monkeypatch):
    inside, run = threading.Barrier(2, timeout=60), analysis.run
    monkeypatch.setattr(analysis, "run", lambda *given: (inside.wait(), run(*given))[1])

    def write(name):
        x, y = np.random.default_rng(0).normal(size=(2, 80))
        model, data = kg.Model.from_roles("d", "y", ["x", name]), {"x": x, "d": x + y, "y": y, name: [1] * 80}
        settings = kg.Settings(tuning="paper", draws=20)
        kg.write_report(
            tmp_path / f"{name}.html", model, kg.ATE([0, 50]), data, settings=settings, checks=False
        )
        return (tmp_path / f"{name}.html").read_text("utf-8")

    with threadpool_limits(2, "blas"):
        before = blas_threads(), list(warnings.filters), warnings.showwarning
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(write, ["alpha_one", "beta_two"])
        assert (blas_threads(), warnings.filters, warnings.showwarning) == before
    for page, other in ((first, "beta_two"), (second, "alpha_one")):
        assert "in every row used" in page
        assert page.count("Support is weak") == 1
        assert other not in page
