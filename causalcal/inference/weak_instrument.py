"""The interval of a quotient, such as a LATE, that survives a bottom near 0.

The estimates begin with its top and its bottom.
"""

import math

from causalcal.inference.estimates import Estimates, critical

# An instrument is weak if the z of the share of compliers is no larger.
LEAST_Z = 4.0


def is_weak(parts: Estimates) -> bool:
    return bool(abs(parts.values[1]) <= LEAST_Z * parts.std_err[1])


def robust_set(parts: Estimates, alpha: float) -> list[tuple[float, float]]:
    itt, share = parts.values[:2]
    spread = critical(alpha, float(parts.df.min())) ** 2 * parts.covariance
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
