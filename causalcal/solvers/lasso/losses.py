"""The losses, each as a function of the response and the linear predictor eta."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, logit

from causalcal._types import Bools, Floats

# The mean of an all-zero response has no finite link. This one stands in for it.
_NEARLY_ZERO = 1e-15


def bounded_exp(eta: Floats) -> Floats:
    """exp(eta), kept finite so that a row of weight zero counts for nothing."""
    single = getattr(eta, "dtype", None) == np.float32
    return np.exp(np.minimum(eta, 60.0 if single else 230.0))


class Loss(ABC):
    """A convex loss. It knows nothing of designs, weights or solvers."""

    name: str
    quadratic = False
    # Whether the loss can fall without bound, whatever the penalty does.
    unbounded = False

    def __reduce__(self) -> tuple[Any, ...]:
        """There is one object for each loss, in a copy or a worker too, so `is` works."""
        return _named, (self.name,)

    @abstractmethod
    def value(self, response: Floats, eta: Floats) -> Floats:
        """The loss of each row."""

    @abstractmethod
    def slope(self, response: Floats, eta: Floats) -> Floats:
        """Its first derivative in eta."""

    @abstractmethod
    def curvature(self, response: Floats, eta: Floats) -> Floats:
        """Its second derivative in eta."""

    def derivatives(self, response: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Both, from one exponential, on rows that are `curved`."""
        return self.slope(response, eta), self.curvature(response, eta)

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The fitted mean, psi(eta)."""

    @abstractmethod
    def link(self, mean: float) -> float:
        """The inverse of `mean`, and so the intercept of a fit without columns."""

    def curved(self, response: Floats) -> Bools:
        """The rows with curvature. On every other row the loss is eta itself."""
        return np.ones_like(response, dtype=bool)


class _Logistic(Loss):
    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def link(self, mean: float) -> float:
        return float(logit(min(max(mean, _NEARLY_ZERO), 1 - _NEARLY_ZERO)))


class Calibration(_Logistic):
    """T exp(-eta) + (1 - T) eta."""

    name = "calibration"
    unbounded = True

    def value(self, response: Floats, eta: Floats) -> Floats:
        return response * bounded_exp(-eta) + (1 - response) * eta

    def slope(self, response: Floats, eta: Floats) -> Floats:
        return 1 - response - response * bounded_exp(-eta)

    def curvature(self, response: Floats, eta: Floats) -> Floats:
        return response * bounded_exp(-eta)

    def derivatives(self, response: Floats, eta: Floats) -> tuple[Floats, Floats]:
        odds = bounded_exp(-eta)
        return -odds, odds

    def curved(self, response: Floats) -> Bools:
        return response == 1


class Family(Loss):
    """The negative log-likelihood of a GLM with its canonical link."""

    def slope(self, response: Floats, eta: Floats) -> Floats:
        return self.mean(eta) - response

    @abstractmethod
    def curvature_slope(self, eta: Floats) -> Floats:
        """The third derivative in eta."""


class Gaussian(Family):
    """(Y - eta)^2 / 2."""

    name = "gaussian"
    quadratic = True

    def value(self, response: Floats, eta: Floats) -> Floats:
        return (response - eta) ** 2 / 2

    def curvature(self, response: Floats, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def curvature_slope(self, eta: Floats) -> Floats:
        return np.zeros_like(eta)

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: float) -> float:
        return mean


class Binomial(_Logistic, Family):
    """log(1 + exp(eta)) - Y eta."""

    name = "binomial"

    def value(self, response: Floats, eta: Floats) -> Floats:
        return np.log1p(np.exp(-np.abs(eta))) + ((eta > 0) - response) * eta

    def curvature(self, response: Floats, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def derivatives(self, response: Floats, eta: Floats) -> tuple[Floats, Floats]:
        odds = bounded_exp(-eta)
        mean = 1 / (1 + odds)
        return mean - response, odds * mean * mean

    def curvature_slope(self, eta: Floats) -> Floats:
        return -self.curvature(eta, eta) * np.tanh(eta / 2)


class Poisson(Family):
    """exp(eta) - Y eta."""

    name = "poisson"

    def value(self, response: Floats, eta: Floats) -> Floats:
        return bounded_exp(eta) - response * eta

    def curvature(self, response: Floats, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def derivatives(self, response: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = bounded_exp(eta)
        return mean - response, mean

    def curvature_slope(self, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def mean(self, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def link(self, mean: float) -> float:
        return float(np.log(mean or _NEARLY_ZERO))


class Cox(Poisson):
    """Breslow's partial likelihood is this, with the log of the baseline as an offset."""

    name = "cox"


CALIBRATION, BINOMIAL, POISSON, COX = Calibration(), Binomial(), Poisson(), Cox()
FAMILIES: dict[str, Family] = {f.name: f for f in (Gaussian(), BINOMIAL, POISSON)}
LOSSES: dict[str, Loss] = {CALIBRATION.name: CALIBRATION, COX.name: COX, **FAMILIES}


def _named(name: str) -> Loss:
    return LOSSES[name]
