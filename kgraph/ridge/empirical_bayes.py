"""The prior of a fit, estimated on all its rows from their sums.

One model serves the kernel and every term. Its coefficients are independent normals, and the standard
deviation of the function that they make has a half-t prior, as wide as the target's own spread. That is flat
wherever the data can speak, so it never rules out what they merely fail to show. The fit takes each standard
deviation's posterior median, and a plug-in's expected bias takes its posterior mean.

A curve along an axis, such as the dose, is also given even odds of being absent. The fit multiplies its
variance by the chance that it is there, so that a straight response is drawn straight. The expected bias
counts the roughest curve as there, at its median.
"""

from collections.abc import Callable, Collection

import numpy as np
from scipy.special import expit

from kgraph.data import Array
from kgraph.ridge.basis import Basis
from kgraph.ridge.dependence import Clustering
from kgraph.ridge.evidence import ABSENT, VARIANCES, Evidence
from kgraph.ridge.fit import FLAT, Prior
from kgraph.ridge.generalised import Likelihood
from kgraph.ridge.moments import Moments, Targets

_SWEEPS = 3
_TAIL = 4  # degrees of freedom of the half-t


def estimate_prior(
    basis: Basis,
    moments: Moments,
    targets: Targets,
    effective_targets: float,
    clustering: Clustering,
    doses: Collection[str] = (),
) -> Prior:
    """`moments` are those of the `targets`, which count as so many independent ones.

    `doses` are the continuous columns that results lie along.
    """
    gram, cross, mass = moments.gram.sum(axis=0), moments.cross.sum(axis=0), float(moments.mass[:, 0].sum())
    # Where rounding has left the Gram matrix too small, a huge variance would seem to explain everything.
    if basis.can_whiten_sums(mass):
        sections = np.arange(basis.size)[basis.sections]
        gram[sections, sections] += mass * basis.whitening_error / 2
    wide = basis.columns(lambda term: term.prior == "wide")
    # Smooth curves have the first say, so that the rough one is estimated on what they leave.
    pairs = sorted(zip(basis.terms, basis.spans, strict=True), key=lambda pair: pair[0].prior != "redundant")
    estimated = [(span, 1.0, term.prior) for term, span in pairs if term.has_estimated_variance]
    estimated.append((basis.sections, basis.scale, "estimated"))

    absent, variance = ABSENT / mass, np.where(wide, 1e3, 1 / FLAT)
    for span, scale, kind in estimated:
        variance[span] = 10 / mass / scale if kind == "estimated" else absent
    flat, spread = variance == 1 / FLAT, max(float(moments.variance.sum()), 0.0) * mass
    evidence, expected = Evidence(gram, cross, float(moments.squares.sum()), variance), variance

    def widest() -> float:
        """The targets' variance, in units of the noise's."""
        return float(np.clip((spread + evidence.floor) / (evidence.squares + evidence.floor), 1.0, 1 / FLAT))

    for _ in range(_SWEEPS):
        design_effect = _design_effects(basis, evidence, targets, clustering, mass / moments.effective_rows)
        for span, scale, kind in estimated:
            profile, inflation = evidence.profile(span), design_effect(span)
            factors = effective_targets * profile.log_factors(max(mass - flat.sum(), 1.0) / inflation)
            median, mean, chance = _posterior(factors, scale * inflation / widest())
            fitted = median if kind == "estimated" else median * chance
            evidence.change(profile, max(fitted, absent / scale))
            expected[span] = {"estimated": mean, "spiked": median, "redundant": fitted}[kind] * inflation
        evidence.variance[wide] = expected[wide | flat] = widest()
        evidence.refresh()

    # A confounder is no random draw from the prior: it lies along the treatment, and so along the imbalance.
    # The worst such bias, squared, is the typical one times the number of directions that are in play.
    # Smoothing along a dose is no confounding, so whatever varies with one keeps its penalty.
    smoothed = basis.columns(lambda term: any(variable.column.name in doses for variable in term.variables))
    smoothed[basis.sections] = any(name in doses for factor in basis.kernel.factors for name in factor.names)
    freedom = max(float(evidence.freedom[~(smoothed | flat | wide)].sum()), 1.0)
    return Prior(evidence.variance, expected, np.where(smoothed | flat, 1.0, freedom))


def likelihood_prior(basis: Basis, found: Likelihood, at: Array, variance: Array, inflation: float) -> Array:
    """The variances under any likelihood, from its quadratic approximation `at` some coefficients.

    The function is a logarithm, so its half-t prior has scale 1. Every term has even odds of being absent.
    Sampling weights raise the coefficients' variances by the factor `inflation`.
    """
    cross = (found.score + found.information @ at)[:, None]
    evidence = Evidence(found.information / inflation, cross / inflation, 0.0, variance)
    blocks = [*((span, 1.0) for span in basis.spans), (basis.sections, basis.scale)]
    absent = ABSENT / max(float(found.information.diagonal().max()), 1.0)
    for span, scale in blocks:
        profile = evidence.profile(span)
        median, _, chance = _posterior(profile.log_factors_of_unit_noise, scale)
        evidence.change(profile, max(median * chance, absent / scale))
    return evidence.variance


def _posterior(log_factors: Array, unit: float) -> tuple[float, float, float]:
    """The squared median and mean of a standard deviation if it is not 0; and the chance of that.

    Times `unit`, each of VARIANCES is a share of the targets' variance.
    """
    prior = np.sqrt(unit * VARIANCES) * (1 + unit * VARIANCES / _TAIL) ** (-(_TAIL + 1) / 2)
    top = log_factors.max()
    density = prior / prior.sum() * np.exp(log_factors - top) + 1e-300
    median = np.exp(np.interp(density.sum() / 2, density.cumsum() - density / 2, np.log(VARIANCES)))
    mean = (density @ np.sqrt(VARIANCES) / density.sum()) ** 2
    return float(median), float(mean), float(expit(top + np.log(density.sum())))


def _design_effects(
    basis: Basis, evidence: Evidence, targets: Targets, clustering: Clustering, of_weights: float
) -> Callable[[slice], float]:
    """By how much sampling weights and clusters raise the variance of the coefficients of some columns."""
    if not clustering.companions:
        return lambda _: of_weights
    features = basis.features(clustering.sample)
    residuals = targets(clustering.sample) - features @ evidence.mean
    return lambda span: of_weights * clustering.design_effect(residuals, features[:, span])
