"""Average and individual effects on IHDP (Hill 2011), with its second response surface.

The table has covariates x0 to x24, the treatment d, and for each draw K the outcome yK and each row's true
effect effectK.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import kgraph as kg
from tests.benchmarks.common import effect, quiet, score


def run(table, draw):
    model = kg.Model.from_roles("d", f"y{draw}", list(table.filter(regex=r"^x\d+$")))
    fit, truth = kg.fit(model, kg.ATE(), table), table[f"effect{draw}"].to_numpy()
    average = score("", effect(fit.result), truth.mean())
    rows = score("", fit.predict(table, reference=0).sel(d=1), truth)
    return {
        "absolute error of the average effect": abs(average["bias"]),
        "RMSE of rows' effects": np.sqrt(rows["squared_error"]),
        "coverage of rows' effects": rows["covered"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", help="the path of the CSV file")
    parser.add_argument("--runs", type=int, default=50)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=quiet) as pool:
        records = pool.map(partial(run, pd.read_csv(options.table)), range(1, options.runs + 1))
    print(pd.DataFrame(records).agg(["mean", "median", "max"]).T.round(3).to_string())
