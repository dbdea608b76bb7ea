"""A simulation design with outcomes in both arms, for each family."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from causalcal._types import Floats, Ints
from causalcal.datasets._kang_schafer import Covariates, draw_covariates, population
from causalcal.datasets._simulated import Seed, generator, numbered_frame, true_effects
from causalcal.errors import check_option


class _Family(NamedTuple):
    inverse_link: Callable[[Floats], Floats]
    intercepts: tuple[float, float]
    scale: float


_FAMILIES = {
    "gaussian": _Family(lambda linear: linear, intercepts=(0.0, 1.0), scale=1.0),
    "binomial": _Family(expit, intercepts=(-1.2, 0.0), scale=1.0),
    "poisson": _Family(np.exp, intercepts=(0.3, 0.8), scale=0.3),
}
# The third latent variable reaches the regressors only through a product, so no
# linear function of them stands in for it. Its slopes make "wrong" matter.
_PROPENSITY_INTERCEPT = -0.3
_PROPENSITY_SLOPES = (0.5, -0.25, 0.35, 0.1)
_OUTCOME_SLOPES = ((0.4, 0.5, 0.5, 0.25), (1.0, 0.25, 0.75, 0.5))
_GAUSSIAN_SD = (1.0, 1.5)


def make_two_arm_design(
    family: str = "gaussian",
    propensity: str = "right",
    outcome: str = "right",
    n: int = 800,
    p: int = 50,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate a study whose arms differ in their slopes and their variances.

    The covariates are those of `make_paper_design`. The effect varies with them, and
    is larger for those who tend to be treated, so the ATT exceeds the ATE.

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson"}
        The distribution of the outcome, given the covariates and the arm.
    propensity, outcome : {"right", "wrong"}
        Whether a main-effects model in ``x1`` to ``xp`` is correctly specified. If
        it is wrong, the truth is linear in four latent variables, of which ``x1`` to
        ``x4`` are nonlinear functions.
    n, p : int
        The numbers of rows and of covariates. Only the first four covariates matter.
    seed : int, or anything that `numpy.random.default_rng` takes
        For the same integer seed, n and p, all designs have the same covariates,
        and those with the same `propensity` have the same treatment.

    Returns
    -------
    pandas.DataFrame
        The columns ``y``, ``t`` and ``x1`` to ``xp``. ``attrs["truth"]`` holds the
        population's mu0, mu1, ATE and ATT.

    Examples
    --------
    >>> from causalcal.datasets import make_two_arm_design
    >>> data = make_two_arm_design("poisson", outcome="wrong", n=500, p=10)
    >>> data.shape, list(data.attrs["truth"])
    ((500, 12), ['mu0', 'mu1', 'ATE', 'ATT'])
    """
    check_option("family", family, _FAMILIES)
    check_option("propensity", propensity, ("right", "wrong"))
    check_option("outcome", outcome, ("right", "wrong"))
    rng = generator(seed)
    covariates = draw_covariates(rng, n, p)
    t = (rng.random(n) < _propensity(covariates, propensity)).astype(np.intp)
    mean = np.choose(t, _regressions(covariates, family, outcome))
    y = _draw_outcome(rng, family, mean, t)
    truth = _truth(family, propensity, outcome)
    return numbered_frame(y, t, covariates.regressors, truth)


def _propensity(covariates: Covariates, model: str) -> Floats:
    linear = covariates.linear(_PROPENSITY_SLOPES, right=model == "right")
    return expit(_PROPENSITY_INTERCEPT + linear)


def _regressions(covariates: Covariates, family: str, model: str) -> list[Floats]:
    inverse_link, intercepts, scale = _FAMILIES[family]
    right = model == "right"
    return [
        inverse_link(intercept + scale * covariates.linear(slopes, right=right))
        for intercept, slopes in zip(intercepts, _OUTCOME_SLOPES, strict=True)
    ]


def _draw_outcome(
    rng: np.random.Generator, family: str, mean: Floats, t: Ints
) -> Floats | Ints:
    if family == "gaussian":
        return rng.normal(mean, np.take(_GAUSSIAN_SD, t))
    return rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)


@functools.cache
def _truth(family: str, propensity: str, outcome: str) -> dict[str, float]:
    points, mass = population()
    means = _regressions(points, family, outcome)
    return true_effects(mass, _propensity(points, propensity), *means)
