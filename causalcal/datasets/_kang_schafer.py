"""Covariates after Kang and Schafer (2007), truncated and standardized.

The latent variables X are independent truncated normals. An analyst sees the
regressors X-dagger, whose first four are nonlinear functions of the first four of X.
So a main-effects model is right if the truth is linear in X-dagger, and wrong if it
is linear in X.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.errors import check_count

_ACTIVE = 4
_BOUND = 2.5
_NODES = 24
_DENSITY_AT_BOUND = math.exp(-(_BOUND**2) / 2) / math.sqrt(2 * math.pi)
_SD = math.sqrt(1 - 2 * _BOUND * _DENSITY_AT_BOUND / math.erf(_BOUND / math.sqrt(2)))


@dataclass(frozen=True)
class Covariates:
    """All of X-dagger, and the four columns of X that differ from it."""

    regressors: Floats
    latent: Floats

    def linear(self, slopes: tuple[float, ...], *, right: bool) -> Floats:
        """A linear function of four regressors, or else of four latent variables."""
        source = self.regressors[:, :_ACTIVE] if right else self.latent
        return (source * slopes).sum(axis=1)


def draw_covariates(rng: np.random.Generator, n: int, p: int) -> Covariates:
    """Draw n rows of p covariates."""
    n, p = check_count("n", n, 1), check_count("p", p, _ACTIVE)
    x = _truncated_normal(rng, n * p).reshape(n, p) / _SD
    latent = x[:, :_ACTIVE].copy()
    x[:, :_ACTIVE] = _standardize(_distort(latent))
    return Covariates(x, latent)


def population() -> tuple[Covariates, Floats]:
    """Points and masses whose weighted averages are expectations over X1 to X4."""
    latent, mass = _quadrature()
    return Covariates(_standardize(_distort(latent)), latent), mass


def _truncated_normal(rng: np.random.Generator, size: int) -> Floats:
    values = rng.standard_normal(size)
    outside = np.flatnonzero(np.abs(values) >= _BOUND)
    while outside.size:
        values[outside] = rng.standard_normal(outside.size)
        outside = outside[np.abs(values[outside]) >= _BOUND]
    return values


def _distort(latent: Floats) -> Floats:
    x1, x2, x3, x4 = latent.T
    return np.column_stack(
        [
            np.exp(0.5 * x1),
            10 + x2 / (1 + np.exp(x1)),
            (0.04 * x1 * x3 + 0.6) ** 3,
            (x2 + x4 + 20) ** 2,
        ]
    )


def _standardize(distorted: Floats) -> Floats:
    mean, sd = _moments()
    return (distorted - mean) / sd


@functools.cache
def _moments() -> tuple[Floats, Floats]:
    latent, mass = _quadrature()
    distorted = np.asfortranarray(_distort(latent))  # so that sums are pairwise
    mean = np.average(distorted, axis=0, weights=mass)
    return mean, np.sqrt(np.average((distorted - mean) ** 2, axis=0, weights=mass))


def _quadrature() -> tuple[Floats, Floats]:
    """The product of four Gauss-Legendre rules, weighted by the normal density."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    z = _BOUND * nodes
    mass = weights * np.exp(-(z**2) / 2)
    cells = np.indices((_NODES,) * _ACTIVE).reshape(_ACTIVE, -1).T
    return z[cells] / _SD, (mass / mass.sum())[cells].prod(axis=1)
