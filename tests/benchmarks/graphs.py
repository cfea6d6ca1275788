"""Published graphs load, and give the minimal adjustment sets that dagitty gives.

    python -m tests.benchmarks.graphs FOLDER

FOLDER holds .dagitty, .dot and .gml files, and expected.json, which maps a file's stem to dagitty's
counts of `nodes` and `edges` and its `minimal_sets`. A file that marks no treatment or outcome is read with
the ends of its first edge in those roles.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

from kgraph.errors import KGraphWarning
from kgraph.formats import read_model
from kgraph.formats.dagitty import read_dagitty
from kgraph.formats.dot import read_dot
from kgraph.formats.gml import read_gml
from kgraph.identification import identify
from kgraph.spec import ATE, Covariate, Model

READERS = {".dagitty": read_dagitty, ".dot": read_dot, ".gml": read_gml}


def load(path, marked):
    if marked:
        return read_model(path)
    diagram = READERS[path.suffix](path.read_text(encoding="utf-8"))
    treatment, outcome = next(edge for edge in diagram.edges if "observed" not in diagram.nodes[edge[0]])
    return read_model(path, treatment=treatment, outcome=outcome)


def without_selection(model):
    """Dagitty's sets ignore the `selected` mark."""
    return Model(
        Covariate(node.name, node.parents) if node.role == "selection" else node for node in model.nodes
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    paths = sorted(path for path in folder.iterdir() if path.suffix in READERS)
    warnings.simplefilter("ignore", KGraphWarning)
    matched = 0
    print(f"{'graph':36}{'nodes':>6}{'edges':>6}{'ms':>6}  minimal sets")
    for path in paths:
        start, verdict = time.perf_counter(), "no reference"
        model = load(path, marked=path.stem in expected)
        arcs = sum("<->" in node.name for node in model.nodes)
        nodes, edges = len(model.nodes) - arcs, model.graph.size() - arcs
        if reference := expected.get(path.stem):
            sets = sorted(map(sorted, identify(without_selection(model), ATE()).minimal_sets()))
            agree = (nodes, edges) == (reference["nodes"], reference["edges"])
            agree &= sets == sorted(map(sorted, reference["minimal_sets"]))
            matched += agree
            verdict = f"{len(sets)}, as expected" if agree else f"DIFFER: {sets}"
        print(f"{path.name:36}{nodes:6}{edges:6}{1000 * (time.perf_counter() - start):6.0f}  {verdict}")
    print(f"{len(paths)} graphs loaded; {matched} of {len(expected)} match their reference.")
    raise SystemExit(matched < len(expected))


if __name__ == "__main__":
    main()
