"""Identification of large graphs, model build included, against one networkx d-separation.

Run as `python -m tests.benchmarks.identification [FOLDER]`. A folder of dagitty files with an
expected.json of their minimal adjustment sets is checked too.
"""

import json
import sys
import timeit
from pathlib import Path

import networkx as nx
import numpy as np

from kgraph.identification import identify
from kgraph.spec import Model


def random_edges(nodes, degree, reach):
    """Each node draws its parents from the `reach` before it, and a mediator drives dropout."""
    rng = np.random.default_rng(0)
    names = [f"v{i}" for i in range(nodes - 3)]
    edges = {
        (names[parent], names[child]): None
        for child in range(1, len(names))
        for parent in rng.integers(max(0, child - reach), child, degree)
    }
    treatment = names[nodes // 2]
    ends = [(cause, end) for cause in ("m", *rng.choice(names, 10, replace=False).tolist()) for end in "ys"]
    return [*edges, (treatment, "m"), *ends], treatment


def best(run):
    return min(timeit.repeat(run, "gc.enable()", number=1, repeat=5))


def compare(label, edges, treatment):
    def build():
        return Model.from_edges(edges, treatment, "y", "s")

    graph, model = nx.DiGraph(edges), build()
    found = identify(model)
    given = {treatment, *found.baseline, *found.followup}
    assert nx.is_d_separator(graph, "y", "s", given)
    reference = best(lambda: nx.is_d_separator(graph, "y", "s", given))
    whole, alone = best(lambda: identify(build())), best(lambda: identify(model))
    print(
        f"{label}: {len(graph):,} nodes, {len(edges):,} edges, {found.regime}; "
        f"build and identify {whole:.3f} s (identify {alone:.3f} s); "
        f"one d-separation {reference:.4f} s; ratio {whole / reference:.1f} (target 50)"
    )


def check_published(folder):
    from kgraph.formats import read_model

    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        model = read_model(folder / f"{name}.dagitty")
        unmarked = model.graph
        if model.selection:  # the expected sets ignore selection
            del unmarked.nodes[model.selection.name]["role"]
        latent = [node.name for node in model.nodes if node.role == "latent"]
        model = Model.from_networkx(unmarked, model.treatment.name, model.outcome.name, latent=latent)
        found = sorted(map(sorted, identify(model).minimal_sets()))
        agrees = found == sorted(map(sorted, expected["minimal_sets"]))
        print(f"{name}: {len(found)} minimal sets, {'as expected' if agrees else 'DIFFERENT'}")


if __name__ == "__main__":
    compare("sparse", *random_edges(10_000, degree=1, reach=10_000))
    compare("deep", *random_edges(10_000, degree=3, reach=50))
    compare("dense", *random_edges(10_000, degree=10, reach=10_000))
    columns = [f"x{i}" for i in range(1000)]
    print(f"from_roles, 1,000 columns: {best(lambda: identify(Model.from_roles('d', 'y', columns))):.3f} s")
    if len(sys.argv) > 1:
        check_published(Path(sys.argv[1]))
