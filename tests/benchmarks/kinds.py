"""Coverage for grouped data, awkward doses and binary outcomes. `tests/kinds.py` defines the studies."""

from functools import partial

from tests.benchmarks.common import arguments, score, show, simulate
from tests.kinds import KINDS


def run(name, seed):
    case = KINDS[name](seed)
    result = case.estimate(rng=seed)
    records = [score(f"{name}, means", result, case.truth)]
    for scale in case.scales:
        effect, truth = case.effect(result, scale)
        records.append(score(f"{name}, {scale.replace('_', ' ')}", effect, truth))
    return records


if __name__ == "__main__":
    options = arguments(__doc__, 40, KINDS)
    for part in options.parts:
        show(simulate(partial(run, part), options))
