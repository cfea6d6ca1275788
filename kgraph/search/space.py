"""What a search may choose from, and what each choice costs."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import lgamma, log

import numpy as np
from scipy.sparse import csr_array

from kgraph.data import Array, Rows
from kgraph.terms.shapes import Level, Line, Modes, Shape
from kgraph.terms.term import Features, Product, Term, spans_of
from kgraph.terms.variables import FEW_LEVELS, Label, Number

_MOST_ARMS = 4  # that are tried one by one as factors of a term
_FORMS = 8  # about how many forms of term there are
_SIGNALS = np.geomspace(1, 1e5, 6)  # tried for a term's strongest feature, as ratios to the noise


@dataclass(frozen=True)
class Residuals:
    """A fit's residuals r at some rows of weight w."""

    weight: Array
    weighted: Array  # (targets, rows): w r

    @cached_property
    def spread(self) -> Array:
        return np.asarray(np.sum(self.weighted**2, axis=0))


@dataclass(frozen=True, eq=False)
class SparseModel:
    """Terms with their variances, and the fit of the targets on an intercept and those."""

    variances: dict[Term, float]
    chosen: tuple[Term, ...] = ()
    coefficients: Array = field(default_factory=lambda: np.zeros(0))
    noise: float = 1.0  # the residual variance, summed over the targets
    gain: float = 0.0  # in log likelihood, summed over the rounds that chose its terms

    def __call__(self, features: Features) -> Array:
        """(targets, rows)."""
        return np.asarray(self.coefficients.T @ features(list(self.variances)))

    def part(self, terms: Collection[Term]) -> "SparseModel":
        """Some of the terms with their coefficients, and no intercept."""
        spans = dict(zip(self.variances, spans_of(self.variances, 1), strict=True))
        coefficients = np.vstack([0 * self.coefficients[:1], *(self.coefficients[spans[t]] for t in terms)])
        return SparseModel({term: self.variances[term] for term in terms}, (), coefficients)


@dataclass(frozen=True)
class Proposal:
    """Terms worth an exact look. The score only ranks them."""

    score: float
    terms: tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class Space:
    """Terms are products of up to three of the `variables`. `codes` are numbers that may really be labels."""

    variables: tuple[Number | Label, ...]
    codes: tuple[Label, ...]
    sample: Rows

    def with_indices_of(self, model: SparseModel) -> "Space":
        """An index that has been chosen is a variable like any other."""
        new = [v for term in model.chosen for v in term.variables if v.freedom and v not in self.variables]
        return replace(self, variables=(*self.variables, *dict.fromkeys(new))) if new else self

    @cached_property
    def cuttable(self) -> list[Number | Label]:
        """The variables whose rows are binned."""
        covariates = (variable for variable in self.variables if variable.group != "treatment")
        return [v for v in covariates if isinstance(v, Number) or len(v.levels) <= FEW_LEVELS]

    @cached_property
    def treatments(self) -> list[Shape]:
        shapes: list[Shape] = []
        for variable in (variable for variable in self.variables if variable.group == "treatment"):
            if isinstance(variable, Number):
                shapes.append(Line(variable))
            elif len(variable.levels) <= _MOST_ARMS:
                shapes += [Level(variable, code) for code in range(len(variable.levels))]
        return shapes

    @cached_property
    def bins(self) -> int:
        return 1 + max(len(v.cuts if isinstance(v, Number) else v.levels) for v in self.cuttable)

    @cached_property
    def middles(self) -> list[Array]:
        """For each cuttable variable, a typical value in each bin."""
        found = []
        for variable in self.cuttable:
            if isinstance(variable, Label):
                found.append(np.arange(self.bins).clip(max=len(variable.levels)))
                continue
            values, edges = variable(self.sample), np.pad(variable.cuts, (0, self.bins), "edge")[: self.bins]
            bins = variable.bins(values)
            counts = np.bincount(bins, minlength=self.bins)
            found.append(np.where(counts, np.bincount(bins, values, self.bins) / counts.clip(1), edges))
        return found

    @cached_property
    def centres(self) -> Array:
        """(cuttable, bins): the same on the numbers' even scales."""
        pairs = zip(self.cuttable, self.middles, strict=True)
        return np.array([v.even(at) if isinstance(v, Number) else 0.0 * at for v, at in pairs])

    @cached_property
    def knots(self) -> Array:
        """(cuttable, bins): the cut that ends each bin, on those scales."""
        knots = np.full((len(self.cuttable), self.bins), np.nan)
        for row, variable in zip(knots, self.cuttable, strict=True):
            if isinstance(variable, Number):
                row[: len(variable.cuts)] = variable.even(variable.cuts)
        return knots

    @cached_property
    def modes(self) -> list[Array]:
        """For each cuttable variable, (modes, bins)."""
        return [Modes(variable)(at) for variable, at in zip(self.cuttable, self.middles, strict=True)]

    @staticmethod
    def rough_log_factor(sizes: Array, signals: Array, noise: float) -> Array:
        """Roughly a term's log Bayes factor, from Σ f² and (Σ f r)² of its features along the last axis."""
        relative = sizes / (sizes.max(axis=-1, keepdims=True) + 1e-300)
        ratio = np.multiply.outer(_SIGNALS, relative)
        gains = signals / (sizes + 1e-300) / noise * ratio / (1 + ratio) - np.log1p(ratio) / 2
        return np.asarray(gains.sum(axis=-1).max(axis=0) - 1)


def indicators(slots: Array, width: int) -> csr_array:
    """(rows, width): 1 at each of a row's `slots`."""
    pointers = np.arange(len(slots) + 1) * slots.shape[1]
    return csr_array((np.ones(slots.size), slots.ravel(), pointers), (len(slots), width))


def cost(shapes: Product, space: Space) -> float:
    """The log prior odds against a term: those of one form, and of one among its terms."""
    covariates = [shape for shape in shapes if shape.variable.group != "treatment"]
    choices = sum(log(max(len(space.cuttable), 1) * shape.rivals) for shape in covariates)
    fitted = sum(shape.variable.freedom for shape in covariates if shape.variable not in space.variables)
    choices += fitted * log(2 * len(space.cuttable) + 2)
    return log(_FORMS) + max(choices - lgamma(len(covariates) + 1), 0.0) + len(shapes) - len(covariates)
