"""The simulation designs of Tan's paper on regularized calibrated estimation."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from causalcal._types import Floats, Ints
from causalcal.datasets._kang_schafer import Covariates, draw_covariates, population
from causalcal.datasets._simulated import Seed, generator, numbered_frame
from causalcal.errors import InputError, check_count, check_option


class Scenario(NamedTuple):
    """The outcome's family, and which main-effects models are right."""

    family: str
    propensity_right: bool
    outcome_right: bool


SCENARIOS = {
    "C1": Scenario("gaussian", propensity_right=True, outcome_right=True),
    "C2": Scenario("gaussian", propensity_right=True, outcome_right=False),
    "C3": Scenario("gaussian", propensity_right=False, outcome_right=True),
    "C4": Scenario("binomial", propensity_right=True, outcome_right=True),
    "C5": Scenario("binomial", propensity_right=True, outcome_right=False),
    "C6": Scenario("binomial", propensity_right=False, outcome_right=True),
}
_PROPENSITY_SLOPES = (-1.0, 0.5, -0.25, -0.1)
_OUTCOME_SLOPES = {1: (1.0, 0.5, 0.5, 0.5), 2: (0.25, 0.5, 0.5, 0.5)}


def make_paper_design(
    scenario: str = "C1",
    configuration: int = 1,
    n: int = 800,
    p: int = 200,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate one of the paper's designs, in which only treated outcomes exist.

    Parameters
    ----------
    scenario : {"C1", "C2", "C3", "C4", "C5", "C6"}
        The outcome is Gaussian in C1 to C3, and binary in C4 to C6. For a
        main-effects analysis, both models are right in C1 and C4, the outcome model
        is wrong in C2 and C5, and the propensity model is wrong in C3 and C6.
    configuration : {1, 2}
        The first covariate has the slope 1 in the outcome, or 0.25.
    n, p : int
        The numbers of rows and of covariates. Only the first four covariates matter.
    seed : int, or anything that `numpy.random.default_rng` takes
        For the same integer seed, n and p, all designs have the same covariates,
        and those with the same propensity model have the same treatment.

    Returns
    -------
    pandas.DataFrame
        The columns ``y`` (NaN where ``t`` is 0), ``t`` and ``x1`` to ``xp``.
        ``attrs["truth"]["mean"]`` is the population mean of the outcome.

    Examples
    --------
    >>> from causalcal.datasets import make_paper_design
    >>> data = make_paper_design("C4", n=400, p=100)
    >>> data.shape
    (400, 102)
    >>> round(data.attrs["truth"]["mean"], 4)
    0.495
    """
    truth = {"mean": true_mean(scenario, configuration)}
    sample = draw_sample(n, p, seed)
    y, t = sample.y(scenario, configuration), sample.t(scenario)
    return numbered_frame(y, t, sample.x, truth)


@dataclass(frozen=True)
class PaperDraw:
    """One draw of the covariates and the noise, from which every design follows."""

    covariates: Covariates
    treatment_uniform: Floats
    outcome_uniform: Floats
    outcome_normal: Floats

    @property
    def x(self) -> Floats:
        """The regressors, of shape (n, p)."""
        return self.covariates.regressors

    def t(self, scenario: str) -> Ints:
        """The treatment, as 0 or 1."""
        right = _scenario(scenario).propensity_right
        propensity = expit(self.covariates.linear(_PROPENSITY_SLOPES, right=right))
        return (self.treatment_uniform < propensity).astype(np.intp)

    def y(self, scenario: str, configuration: int) -> Floats:
        """The outcome, which is NaN for the untreated."""
        chosen = _scenario(scenario)
        mean = _regression(self.covariates, chosen, _slopes(configuration))
        binary = chosen.family == "binomial"
        y = self.outcome_uniform < mean if binary else mean + self.outcome_normal
        return np.where(self.t(scenario) == 1, y, np.nan)


def draw_sample(n: int, p: int, seed: Seed) -> PaperDraw:
    """Draw once the arrays behind `make_paper_design`, for all of its designs.

    Examples
    --------
    >>> sample = draw_sample(400, 100, seed=0)
    >>> sample.x.shape, sample.t("C3").shape, sample.y("C3", 2).shape
    ((400, 100), (400,), (400,))
    """
    rng = generator(seed)
    covariates = draw_covariates(rng, n, p)
    return PaperDraw(covariates, rng.random(n), rng.random(n), rng.standard_normal(n))


def true_mean(scenario: str, configuration: int) -> float:
    """The population mean of the outcome in one design."""
    return _true_mean(_scenario(scenario), _slopes(configuration))


@functools.cache
def _true_mean(scenario: Scenario, slopes: tuple[float, ...]) -> float:
    if scenario.family == "gaussian":
        return 0.0  # every covariate, seen or latent, is centred
    if not scenario.outcome_right:
        return 0.5  # the latent variables are symmetric about 0
    points, mass = population()
    return float(np.average(_regression(points, scenario, slopes), weights=mass))


def _regression(
    covariates: Covariates, scenario: Scenario, slopes: tuple[float, ...]
) -> Floats:
    linear = covariates.linear(slopes, right=scenario.outcome_right)
    return expit(linear) if scenario.family == "binomial" else linear


def _scenario(name: str) -> Scenario:
    check_option("scenario", name, SCENARIOS)
    return SCENARIOS[name]


def _slopes(configuration: int) -> tuple[float, ...]:
    if check_count("configuration", configuration, 1) not in _OUTCOME_SLOPES:
        raise InputError(f"configuration must be 1 or 2, not {configuration}.")
    return _OUTCOME_SLOPES[configuration]
