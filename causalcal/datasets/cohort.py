"""A simulated hospital cohort, in which sicker patients are treated more often.

Six covariates drive treatment and recovery. All six are discrete, so the population
is a finite table of patient types: samples are drawn from that table, and the true
effects are exact sums over it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from causalcal._types import Floats, Ints
from causalcal.datasets._simulated import Seed, generator, true_effects
from causalcal.errors import check_count

_AGES = np.arange(18, 96)
_MAX_SEVERITY = 20
# Levels are alphabetical, so that a copy read from CSV has the same reference levels.
_SHARES = {
    "admission": {"elective": 0.25, "emergency": 0.6, "transfer": 0.15},
    "diagnosis": {"cardiac": 0.35, "renal": 0.15, "respiratory": 0.3, "sepsis": 0.2},
    "insurance": {"private": 0.4, "public": 0.5, "uninsured": 0.1},
    "sex": {"female": 0.48, "male": 0.52},
    "smoking": {"current": 0.2, "former": 0.3, "never": 0.5},
}


class _Patients(NamedTuple):
    """The covariates that matter. Labels are held as positions among the levels."""

    age: Ints
    severity: Ints
    diabetes: Ints
    admission: Ints
    diagnosis: Ints
    smoking: Ints


def make_cohort(n: int = 2000, seed: Seed = 0) -> pd.DataFrame:
    """Simulate patients for whom a helpful treatment looks harmful until adjusted.

    Parameters
    ----------
    n : int
        The number of patients.
    seed : int, or anything that `numpy.random.default_rng` takes

    Returns
    -------
    pandas.DataFrame
        The outcome ``recovered`` and the treatment ``treated``, both 0 or 1, and 12
        numeric and categorical covariates. ``attrs["truth"]`` holds the
        population's mu0, mu1, ATE and ATT.

    Examples
    --------
    >>> from causalcal.datasets import make_cohort
    >>> cohort = make_cohort()
    >>> rates = cohort.groupby("treated")["recovered"].mean()
    >>> print(f"{rates[1] - rates[0]:.2f} against {cohort.attrs['truth']['ATE']:.2f}")
    -0.03 against 0.10
    """
    n, rng = check_count("n", n, 1), generator(seed)
    types, mass = _population()
    rows = rng.choice(mass.size, size=n, p=mass)
    patients = _Patients(*(column[rows] for column in types))
    treated = (rng.random(n) < _propensity(patients)).astype(np.intp)
    recovered = (rng.random(n) < _recovery(patients, treated)).astype(np.intp)
    frame = pd.DataFrame(
        {"recovered": recovered, "treated": treated, **_chart(rng, patients)}
    )
    frame.attrs["truth"] = dict(_truth())
    return frame


def _propensity(patients: _Patients) -> Floats:
    return expit(
        -0.85
        + 0.012 * (patients.age - 62)
        + 0.17 * (patients.severity - 7)
        + 0.25 * patients.diabetes
        + np.take([0.0, 0.35, 0.5], patients.admission)
        + np.take([0.0, -0.2, 0.1, 0.5], patients.diagnosis)
    )


def _recovery(patients: _Patients, treated: Ints | int) -> Floats:
    return expit(
        1.0
        - 0.025 * (patients.age - 62)
        - 0.28 * (patients.severity - 7)
        - 0.35 * patients.diabetes
        + np.take([0.0, -0.45, -0.6], patients.admission)
        + np.take([0.0, 0.1, -0.15, -0.7], patients.diagnosis)
        + np.take([-0.3, -0.1, 0.0], patients.smoking)
        + treated * (0.5 + 0.06 * (patients.severity - 7))
    )


def _chart(rng: np.random.Generator, patients: _Patients) -> dict[str, object]:
    """All covariates. Those drawn here have no effect of their own."""
    n, excess = len(patients.age), patients.severity - 7
    bmi = rng.lognormal(3.27 + 0.1 * patients.diabetes, 0.16)
    renal = _labels("diagnosis", patients.diagnosis) == "renal"
    creatinine = rng.lognormal(0.04 * excess + 0.7 * renal, 0.3)
    return {
        "age": patients.age,
        "sex": _labels("sex", rng.choice(2, n, p=_shares("sex"))),
        "bmi": bmi.round(1),
        "smoking": _labels("smoking", patients.smoking),
        "diabetes": patients.diabetes,
        "insurance": _labels("insurance", rng.choice(3, n, p=_shares("insurance"))),
        "admission": _labels("admission", patients.admission),
        "diagnosis": _labels("diagnosis", patients.diagnosis),
        "severity": patients.severity,
        "systolic_bp": rng.normal(124 - 2 * excess, 16).round().astype(np.intp),
        "heart_rate": rng.normal(88 + 2 * excess, 13).round().astype(np.intp),
        "creatinine": creatinine.round(2),
    }


def _labels(name: str, codes: Ints) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, list(_SHARES[name]))


def _shares(name: str) -> Floats:
    return np.array(list(_SHARES[name].values()))


@functools.cache
def _population() -> tuple[_Patients, Floats]:
    """Every type of patient, and its share of the population."""
    labelled = ("admission", "diagnosis", "smoking")
    codes = [np.arange(len(_SHARES[name])) for name in labelled]
    axes = np.meshgrid(_AGES, np.arange(_MAX_SEVERITY + 1), np.arange(2), *codes)
    types = _Patients(*(axis.ravel() for axis in axes))
    mass = np.exp(-(((types.age - 63) / 15) ** 2) / 2)
    mass *= _binomial(types.diabetes, 1, expit(-1.1 + 0.025 * (types.age - 62)))
    sepsis = _labels("diagnosis", types.diagnosis) == "sepsis"
    sickness = expit(-0.75 + 0.015 * (types.age - 62) + 0.6 * sepsis)
    mass *= _binomial(types.severity, _MAX_SEVERITY, sickness)
    for name in labelled:
        mass *= _shares(name)[getattr(types, name)]
    return types, mass / mass.sum()


def _binomial(count: Ints, trials: int, chance: Floats) -> Floats:
    ways = np.take([math.comb(trials, k) for k in range(trials + 1)], count)
    return ways * chance**count * (1 - chance) ** (trials - count)


@functools.cache
def _truth() -> dict[str, float]:
    types, mass = _population()
    means = _recovery(types, 0), _recovery(types, 1)
    return true_effects(mass, _propensity(types), *means)
