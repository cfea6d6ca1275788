"""Slow, literal rewrites of Singh (2021), with the corrections in docs/. Nothing here imports kgraph.

A scalar kernel maps two arrays of values to their Gram matrix. Tables are pandas frames whose outcome is
empty where it is unseen. Every matrix has all n rows, and every average is a loop.
"""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.linalg import inv


def indicator(a, b):
    return (a[:, None] == b).astype(float)


def gaussian(sigma):
    return lambda a, b: np.exp(-0.5 * (a[:, None] - b) ** 2 / sigma**2)


def matern(nu, sigma):
    def kernel(a, b):
        gap = a[:, None] - b
        s = np.sqrt(2 * nu) * gap * np.sign(gap.real) / sigma  # |gap|, also under a complex step
        return {0.5: 1, 1.5: 1 + s, 2.5: 1 + s + s**2 / 3}[nu] * np.exp(-s)

    return kernel


def median_distance(values):
    distances = np.array([abs(a - b) for a, b in combinations(np.asarray(values, dtype=float), 2)])
    return np.median(distances) or np.median(distances[distances > 0])


def leave_one_out_loss(k, t, ridge):
    """The mean of [H T Hᵀ]ᵢᵢ / Hᵢᵢ², where T is the targets' Gram matrix: YYᵀ for a regression."""
    n = len(k)
    h = np.eye(n) - k @ inv(k + n * ridge * np.eye(n))
    return np.mean(np.diag(h @ t @ h.T) / np.diag(h) ** 2)


def herd(embedding, gram, count):
    chosen = []
    for j in range(1, count + 1):
        scores = [embedding[y] - sum(gram[each, y] for each in chosen) / j for y in range(len(embedding))]
        chosen.append(int(np.argmax(scores)))
    return chosen


def riesz_2n(k, cell, m, ridge, k_new, cell_new):
    """The paper's 2n × 2n form. `k_new` compares the n rows' covariates with those of new rows.

    Rows outside the cell are orthogonal to those inside, as under indicator kernels on S and D.
    """
    n = len(k)
    k1, k2, k4 = indicator(cell, cell) * k, np.outer(cell, m) * k, np.outer(m, m) * k
    k3 = k2.T
    big = np.block([[k1, k2], [k3, k4]])
    omega = np.block([[k1 @ k1, k1 @ k2], [k3 @ k1, k3 @ k2]])
    z = np.vstack([k2, k4]) @ np.ones(n)
    u = np.vstack([indicator(cell, cell_new) * k_new, np.outer(m, cell_new) * k_new])
    return z @ np.linalg.pinv(omega + n * ridge * big, rcond=1e-13, hermitian=True) @ u


def riesz_cell(k_cc, k_ce, k_wc, k_we, m, penalty):
    """The cell-sized form at rows w of the cell c, for weights m on rows e. The penalty is nλ."""
    alpha_c = inv(k_cc + penalty * np.eye(len(k_cc))) @ k_ce @ m
    return (k_we @ m - k_wc @ alpha_c) / penalty


def sandwich(influence, units):
    """Σ over units of (Σ influence)(Σ influence)ᵀ."""
    totals = [influence[units == unit].sum(axis=0) for unit in np.unique(units)]
    return sum(np.outer(total, total) for total in totals)


@dataclass
class Paper:
    """The estimators on one table. `inputs` are the treatment, any subcovariate and the baseline."""

    data: pd.DataFrame
    inputs: list
    followup: list
    ridge: float
    kernels: dict = field(default_factory=dict)  # by column, where the default is not wanted

    def __post_init__(self):
        self.kernels = dict(self.kernels)
        for name in [*self.inputs, *self.followup, "y"]:
            if name not in self.kernels and name in self.data:
                values = self.data[name].dropna()
                numeric = pd.api.types.is_numeric_dtype(values)
                self.kernels[name] = gaussian(median_distance(values)) if numeric else indicator

    def k(self, names, a, b):
        def values(rows, name):
            column = np.asarray(rows[name])
            return column.astype(float) if column.dtype == bool else column

        gram = np.ones((len(a), len(b)))
        for name in names:
            gram = gram * self.kernels[name](values(a, name), values(b, name))
        return gram

    def inverse(self, gram):
        return inv(gram + len(gram) * self.ridge * np.eye(len(gram)))

    def outcome_gram(self, rows):
        """K_SS ⊙ K_DD ⊙ K_XX ⊙ K_MM."""
        s = rows.y.notna().to_numpy()
        return indicator(s, s) * self.k(self.inputs + self.followup, rows, rows)

    def gamma(self, train, rows):
        """(train, rows): the weight of each training outcome in γ(1, ·) at the rows."""
        k_s1 = train.y.notna().to_numpy()[:, None]
        return self.inverse(self.outcome_gram(train)) @ (
            k_s1 * self.k(self.inputs + self.followup, train, rows)
        )

    def omega(self, train, law, rows):
        """The same for ω, with the follow-up's law fitted on the table `law`."""
        right = train.y.notna().to_numpy()[:, None] * self.k(self.inputs, train, rows)
        if self.followup:
            embedding = self.inverse(self.k(self.inputs, law, law)) @ self.k(self.inputs, law, rows)
            right = right * (self.k(self.followup, train, law) @ embedding)
        return self.inverse(self.outcome_gram(train)) @ right

    def weights(self, held, given=None, target=None, law=None):
        """The weight of each row's readout in θ, with the columns `held` set and the population `given`."""
        rows = self.data if target is None else target
        shares = np.full(len(rows), 1 / len(rows))
        if given:
            point = pd.DataFrame([given])
            shares = (self.inverse(self.k(given, rows, rows)) @ self.k(given, rows, point))[:, 0]
        omega = self.omega(self.data, self.data if law is None else law, rows.assign(**held))
        return sum(share * omega[:, i] for i, share in enumerate(shares))

    def mean(self, held, **population):
        return self.data.y.fillna(0).to_numpy() @ self.weights(held, **population)

    def slope(self, held, wrt, **population):
        """By a complex step, which is exact to rounding and shares no algebra with the product rule."""
        return self.mean({**held, wrt: held[wrt] + 1e-30j}, **population).imag / 1e-30

    def cdf(self, held, outcomes, **population):
        return self.weights(held, **population) @ (self.data.y.to_numpy()[:, None] <= outcomes)

    def embedding(self, held, outcomes, **population):
        k_yy = self.kernels["y"](self.data.y.to_numpy(), np.asarray(outcomes))
        return self.weights(held, **population) @ np.nan_to_num(k_yy)


def _matches(rows, values):
    return np.all([np.ones(len(rows)), *(rows[name] == value for name, value in values.items())], axis=0)


@dataclass
class CrossFit:
    """The debiased estimate at one point. Tables have a column 'fold'; `law` names the table of M's law."""

    paper: Paper
    held: dict
    given: dict = field(default_factory=dict)
    target: pd.DataFrame | None = None
    law: str = "source"
    propensities: bool = False

    def __call__(self):
        """The estimate, and for each sample every row's influence on it."""
        tables = {"source": self.paper.data} | ({} if self.target is None else {"target": self.target})
        scores = {name: np.zeros(len(table)) for name, table in tables.items()}
        for fold in np.unique(self.paper.data.fold):
            train = {name: table[table.fold != fold] for name, table in tables.items()}
            test = {name: table[table.fold == fold] for name, table in tables.items()}
            for name, term in self._terms(train, test):
                scores[name][tables[name].fold == fold] += term
        if self.target is not None:
            influence = {name: score / len(score) for name, score in scores.items()}
            influence["target"] -= influence["target"].mean()  # residuals are centred already, on average
            return sum(score.mean() for score in scores.values()), influence
        m = _matches(self.paper.data, self.given)
        theta = scores["source"].mean() / m.mean()
        return theta, {"source": (scores["source"] - theta * m) / m.sum()}

    def _terms(self, train, test):
        paper, population = self.paper, "source" if self.target is None else "target"
        y = train["source"].y.fillna(0).to_numpy()

        def gamma(rows):
            return y @ paper.gamma(train["source"], rows.assign(**self.held))

        def omega(rows):
            return y @ paper.omega(train["source"], train[self.law], rows.assign(**self.held))

        first, second = (self._inverse_propensities if self.propensities else self._riesz)(train, population)
        yield population, _matches(test[population], self.given) * omega(test[population])
        if paper.followup:
            yield self.law, first(test[self.law]) * (gamma(test[self.law]) - omega(test[self.law]))
        yield "source", second(test["source"]) * (test["source"].y.fillna(0) - gamma(test["source"]))

    def _riesz(self, train, population):
        paper = self.paper
        baseline = [name for name in paper.inputs if name not in self.held]

        def representer(names, rows, seen_only, toward, m):
            def inside(table):
                return _matches(table, self.held) & (table.y.notna().to_numpy() if seen_only else True)

            cell, m = rows[inside(rows)], m * len(rows) / len(toward)

            def alpha(w):
                pairs = (cell, cell), (cell, toward), (w, cell), (w, toward)
                return inside(w) * riesz_cell(
                    *(paper.k(names, *p) for p in pairs), m, len(rows) * paper.ridge
                )

            return alpha

        toward, m = train[population], _matches(train[population], self.given)
        if not paper.followup:
            return None, representer(baseline, train["source"], True, toward, m)
        first, law = representer(baseline, train[self.law], False, toward, m), train[self.law]
        return first, representer(baseline + paper.followup, train["source"], True, law, first(law))

    def _inverse_propensities(self, train, population):
        paper, rows = self.paper, train["source"]

        def regress(names, values, w):
            return values @ paper.inverse(paper.k(names, rows, rows)) @ paper.k(names, rows, w)

        def pi(d, w):
            return np.clip(regress(paper.inputs[1:], (rows.d == d).to_numpy(), w), 0.01, 1)

        def first(w):
            m = pi(self.given["d"], w) if "d" in self.given else 1
            return _matches(w, self.held) * m / pi(self.held["d"], w)

        def second(w):  # ρ is 1 less the regression of 1 − S, so the penalty draws its weight toward 1
            rho = 1 - regress(paper.inputs + paper.followup, rows.y.isna().to_numpy(), w)
            return first(w) * w.y.notna().to_numpy() / np.clip(rho, 0.01, 1)

        return first, second
