"""The E-value of VanderWeele and Ding.

A confounder that has a risk ratio of E with both the treatment and the outcome can multiply the observed risk
ratio by at most E² / (2E − 1). So it can account for a ratio RR ≥ 1 only if

    E ≥ RR + √(RR (RR − 1))
"""

from math import inf, sqrt


def e_value(ratio: float) -> float:
    """A protective effect has the E-value of its inverse."""
    rr = max(ratio, 1 / ratio) if ratio else inf
    return rr + sqrt(rr * (rr - 1))


def e_value_of_interval(lower: float, upper: float) -> float:
    """That of the ratio in the interval which is nearest to 1."""
    return e_value(min(max(lower, 1.0), upper))
