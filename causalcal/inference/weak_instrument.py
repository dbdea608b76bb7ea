"""The interval of a LATE that survives a weak instrument."""

import math

from causalcal._digits import amount
from causalcal.inference.estimates import Estimates, critical

# An instrument is weak if the z of the share of compliers is no larger.
LEAST_Z = 4.0


def is_weak(params: Estimates) -> bool:
    compliers = params.select(["compliers"])
    return bool(abs(compliers.values[0]) <= LEAST_Z * compliers.std_err[0])


def robust_set(params: Estimates, alpha: float) -> list[tuple[float, float]]:
    parts = params.select(["ITT", "compliers"])
    itt, share = parts.values
    spread = critical(alpha, float(params.df.min())) ** 2 * parts.covariance
    # The values at which a theta^2 - 2 b theta + c is at most 0.
    a = float(share**2 - spread[1, 1])
    b = float(itt * share - spread[0, 1])
    c = float(itt**2 - spread[0, 0])
    if a <= 0 and b * b <= a * c:
        return [(-math.inf, math.inf)]
    if a == 0:
        return [(c / b / 2, math.inf) if b > 0 else (-math.inf, c / b / 2)]
    root = math.sqrt(max(b * b - a * c, 0))
    low, high = sorted(((b - root) / a, (b + root) / a))
    return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]


def on_the_robust_set(params: Estimates) -> str:
    pieces = " and ".join(
        f"{amount(a)} to {amount(b)}" for a, b in robust_set(params, 0.05)
    )
    return f"The LATE's 95% interval that survives a weak instrument is {pieces}."
