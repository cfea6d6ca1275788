"""Learning a kernel's parameters by marginal likelihood, on a bounded sample."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from kgraph.data import Array, Rows
from kgraph.kernels.product import Encoded, Kernel
from kgraph.ridge.linalg import factorise, inverse, solve

_PRIOR_SD = 3.0
_SHARPNESS_COST = 1.0  # nats a unit of w, so that a very short lengthscale must earn its place
_SETTLED = 0.5  # nats: the gain from moving one parameter by its standard error
_NOISE_CENTRE = np.array([0.0, -4.0, -1.0])  # log noise, uneven, shared


@dataclass(frozen=True)
class Effort:
    """How much a search may cost: blocks of rows, treated as independent, and L-BFGS steps."""

    block_rows: int
    blocks: int
    steps: int

    def split(self, n: int) -> list[slice]:
        """Equal blocks. Up to two blocks' rows stay together, where they say more at little cost."""
        count = 1 if n <= 2 * self.block_rows else min(self.blocks, round(n / self.block_rows))
        size = n // count if count < self.blocks else min(n // count, self.block_rows)
        return [slice(index * size, (index + 1) * size) for index in range(count)]


@dataclass(frozen=True)
class Learned:
    """A kernel, and the noise variance in the units of that kernel."""

    kernel: Kernel
    noise: float


def principal_axes(y: Array, most: int | None = None) -> tuple[Array, Array, float]:
    """The targets' mean, a map from there to their leading components, and the effective number of targets.

    The first component has variance 1. Targets that do not vary count as none.
    """
    centre = y.mean(axis=0)
    _, singular, right = np.linalg.svd(y - centre, full_matrices=False)
    if not singular[0] > 1e-12 * np.linalg.norm(y):
        return centre, np.zeros((y.shape[1], 1)), 0.0
    variance = (singular[singular > 1e-2 * singular[0]][:most] / singular[0]) ** 2
    axes = right[: len(variance)].T * np.sqrt(len(y)) / singular[0]
    return centre, axes, float(variance.sum() ** 2 / (variance @ variance))


@dataclass(frozen=True)
class Objective:
    """The negative log marginal likelihood of y ~ N(0, a C), where

        C = K + noise · I + uneven · diag(K) + shared · 1{same cluster}.

    Without the third term, noise that grows toward the edges would be taken for a rough signal.
    The amplitude a is profiled out: with q = Σ yᵀC⁻¹y over blocks and N rows, the value is
    ½ log|C| + ½ N log q, and its differential is ½ Σ (C⁻¹ − N ααᵀ / q) ⊙ dC with α = C⁻¹y.
    The parameters are the kernel's, then the logarithms of those three.
    """

    kernel: Kernel
    blocks: list[tuple[Encoded, Array, Array | None]]  # inputs, targets, 1{same cluster}

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        kernel = self.kernel.with_parameters(parameters[:-3])
        noise, uneven, shared = np.exp(parameters[-3:])
        solved = []
        log_determinant = quadratic = 0.0
        for inputs, y, together in self.blocks:
            covariance, backward = kernel.taped(inputs)
            diagonal = covariance.diagonal().copy()
            if together is not None:
                covariance += shared * together
            lower = factorise(covariance, noise + uneven * diagonal)
            log_determinant += 2 * np.log(lower.diagonal()).sum()
            alpha = solve(lower, y)
            quadratic += float(np.vdot(alpha, y))
            solved.append((inverse(lower), alpha, diagonal, backward))
        rows = sum(len(y) for _, y, _ in self.blocks)
        gradient = np.zeros(len(parameters))
        for (precision, alpha, diagonal, backward), (_, _, together) in zip(solved, self.blocks, strict=True):
            w = (-rows / quadratic * alpha) @ np.ascontiguousarray(alpha.T)
            w += precision
            clustered = 0.0 if together is None else np.vdot(w, together)
            gradient[-3:] += noise * np.trace(w), uneven * w.diagonal() @ diagonal, shared * clustered
            w.flat[:: len(w) + 1] *= 1 + uneven
            gradient[:-3] += backward(w)
        return (log_determinant + rows * np.log(quadratic / rows)) / 2, gradient / 2


def learn(kernel: Kernel, rows: Rows, y: Array, effort: Effort) -> Learned:
    """The most probable parameters under log-normal priors centred on the `kernel`'s own."""
    mean, axes, effective_targets = principal_axes(y)
    y = (y - mean) @ axes
    if not kernel.factors or not effective_targets:
        return Learned(kernel, 1.0)
    blocks = []
    for block in effort.split(len(rows)):
        unit = rows.unit[block]
        together = (unit[:, None] == unit).astype(float) if len(np.unique(unit)) < len(unit) else None
        blocks.append((kernel.encode(rows[block]), y[block], together))
    objective = Objective(kernel, blocks)
    # Freeing one large block teaches glibc to keep its heap. Otherwise it returns each step's matrices to
    # the system, and faulting them in again takes a third of the search's time.
    np.empty(min(64 * sum(inputs.size**2 for inputs, _, _ in blocks), 30 * 2**20), dtype=np.uint8)
    centre = np.append(kernel.parameters, _NOISE_CENTRE)
    cost = _SHARPNESS_COST * np.append(kernel.sharpness, np.zeros(3))

    def posterior(parameters: Array) -> tuple[float, Array]:
        value, gradient = objective(parameters)
        z = (parameters - centre) / _PRIOR_SD
        rough = cost * np.exp(parameters)
        return (
            effective_targets * value + z @ z / 2 + rough.sum(),
            effective_targets * gradient + z / _PRIOR_SD + rough,
        )

    reached = [np.inf]

    def stop_if_settled(intermediate_result: OptimizeResult) -> None:
        reached.append(intermediate_result.fun)
        if reached[-2] - reached[-1] < _SETTLED:
            raise StopIteration

    best = minimize(
        posterior,
        centre,
        callback=stop_if_settled,
        jac=True,
        method="L-BFGS-B",
        bounds=[(value - 14, value + 9) for value in centre],
        options={"maxiter": effort.steps, "maxfun": effort.steps + 5, "maxcor": 30},
    ).x
    kernel, (noise, uneven, _) = kernel.with_parameters(best[:-3]), np.exp(best[-3:])
    return Learned(kernel, float(noise + uneven * kernel.diagonal(blocks[0][0]).mean()))
