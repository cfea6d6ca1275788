"""The estimator: augmented inverse probability weighting, along a chain of links.

    estimate = mean reading + Σ weight × residual

The mean reading is the population's mean of the first link. It makes a demand on that link, and the link's
weights meet it. The link's target reads later links, so its weights make demands on them in turn. A row's
influence is its own share of both sums.

By default no propensity is fitted: Riesz representers stand in for 1 / P(the arm, and staying).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.sums import add
from kgraph.estimation.estimate.influence import Contribution, Passes
from kgraph.estimation.estimate.population import Population
from kgraph.estimation.estimate.tally import Tally
from kgraph.estimation.links.fitted import Demands, FittedLink, in_reading_order
from kgraph.estimation.weights.weighting import LinkSums, LinkWeights, Weighting


def aipw(population: Population, weighting: Weighting, passes: Passes) -> tuple[Tally, Array]:
    """The sums, and the effective number of the population's sampling units at each point."""
    mean_reading, influence = population.mean_reading(weighting, passes)
    estimate = add_weighted_residuals(mean_reading, weighting, passes)
    return population.centred(estimate, influence), influence.effective_units


def add_weighted_residuals(tally: Tally, weighting: Weighting, passes: Passes) -> Tally:
    """Go forward through the links, with one pass over the rows of each."""
    by_fold = [in_reading_order(weighting.reading(fold).links) for fold in range(passes.split.folds)]
    for key, link in by_fold[0].items():
        demands = {part: demand for (on, part), demand in tally.demands.items() if on == key}
        if not demands:
            continue
        weights = weighting.weights(link, demands)
        of_rows = partial(_of_rows, [links[key] for links in by_fold], weights, passes.rule, passes.outputs)
        influence, (sums, onward) = passes.over(link, partial(of_rows, corrects=weighting.corrects))
        tally = replace(
            tally.with_link(link, weights, influence, sums),
            value=tally.value + sums.correction,
            demands=add(tally.demands, onward),
            bias=(*tally.bias, weights.bias(sums, passes.rule)),
        )
    return tally


def _of_rows(
    by_fold: Sequence[FittedLink],
    weights: LinkWeights,
    rule: Array,
    outputs: slice,
    fold: int,
    rows: Rows,
    *,
    corrects: bool,
) -> Contribution[tuple[LinkSums, Demands]]:
    """What some rows of one fold add to one link's sums."""
    link = by_fold[fold].at_rows(rows, list(weights.demands), rule)
    weighted = weights(fold, rows, link.design)
    correction, influence = np.zeros(()), np.zeros(())
    squares, onward = {}, Demands()
    # A residual's variance is the noise's times 1 − leverage. Undoing that gives a mean Welch's variance.
    # Where only a share of the population reads the link, the row's leverage in the chain is that much less.
    leverage = by_fold[fold].ridge.leverage(link.design, rows.weight)
    unshrunk = 1 / np.sqrt(1 - np.outer(leverage, weights.share))
    for part, weight in weighted.by_part.items():
        if corrects:
            correction = correction + np.sum(weight[:, :, None] * link.residuals(part), axis=0)
        noise = link.noise(part, outputs, fold)
        influence = influence + (weight * unshrunk)[:, :, None] * noise
        squares[part] = np.einsum("i,ipo,ipo->po", rows.weight, noise, noise)
        onward = add(onward, link.demands(part, weight))
    sums = LinkSums(correction, squares, weighted.met, weighted.censored)
    return Contribution(influence, weighted.total, (sums, onward))
