"""The hazard ratio that follows from two curves and their covariance."""

import numpy as np
from scipy.special import expit

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.errors import InputError
from causalcal.inference.estimates import Estimates

# The least share that counts as still at risk, and the largest log of a hazard ratio.
_LEAST_LEFT, _WIDEST = 1e-6, 30.0


def hazard_ratio(risks: Estimates) -> Estimates:
    """That of a Cox fit to the two curves, by the delta method.

    With R = 1 - F before each step, and p = R1 e^b / (R1 e^b + R0), its logarithm b solves
    sum_k dF1 - (dF0 + dF1) p = 0.
    """
    from scipy.optimize import brentq

    curves = risks.values.reshape(2, -1)
    gains = np.diff(curves, prepend=0)
    left, both = np.maximum(1 - curves + gains, _LEAST_LEFT), gains.sum(axis=0)

    def chance(b: float) -> Floats:
        return expit(b + np.log(left[1] / left[0]))

    def score(b: float) -> float:
        return float(curves[1, -1] - both @ chance(b))

    if not (curves[:, -1].min() > 0 and score(-_WIDEST) > 0 > score(_WIDEST)):
        raise InputError(
            f"hazard_ratio needs risks above 0, but they are {amount(curves[0, -1])} and "
            f"{amount(curves[1, -1])}. Report the difference."
        )
    b = brentq(score, -_WIDEST, _WIDEST)
    p = chance(b)
    information = both * p * (1 - p)
    # The score's derivatives in each step's gain, and in the risk before that step.
    in_gains, in_earlier = np.array([-p, 1 - p]), information / left * [[-1], [1]]
    slopes = in_gains.copy()
    slopes[:, :-1] += (in_earlier - in_gains)[:, 1:]
    slopes = slopes.ravel() / information.sum()
    variance = np.array([[max(slopes @ risks.covariance @ slopes, 0)]], float)
    return Estimates(["hazard_ratio"], np.array([b]), variance, risks.df[:1], ["ratio"])
