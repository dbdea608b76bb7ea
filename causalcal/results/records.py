"""The plain state behind every result.

These records, with those that they hold, are the saved format. To rename, remove or add
a field is to make a new format version: see storage.py.
"""

from dataclasses import dataclass, replace

import pandas as pd

from causalcal._types import Bools, Floats, Ints
from causalcal.design.matrix import Design
from causalcal.diagnostics.balance import ArmMeans
from causalcal.lasso.search import Curve


@dataclass(frozen=True)
class RowData:
    """What a model knows of each row used. `treated` is None for a plain GLM."""

    index: pd.Index
    weights: Floats
    treated: Bools | None


@dataclass(frozen=True)
class About:
    """The data that a model was fitted to."""

    response: str
    formula: str | None
    # The treatment's name, and the label of the treated.
    treatment: tuple[str, str] | None
    # The two arms' names and their numbers of rows, arm 0 first.
    arms: dict[str, int]
    nobs: int
    rows_dropped: int
    weights: str | None
    clusters: int | None
    design: Design
    notes: list[str]
    rows: RowData | None


@dataclass(frozen=True)
class FitRecord:
    """One penalized fit. A propensity score is always that of arm 1."""

    name: str
    loss: str
    indices: Ints
    # Standardized, with the intercept first.
    coefficients: Floats
    penalty: float
    rule: str
    converged: bool
    curve: Curve | None
    notes: list[str]
    fitted: Floats | None
    # For a propensity score: its arm, that arm's balance, and its odds weights.
    arm: int | None = None
    means: ArmMeans | None = None
    odds: Floats | None = None

    def without_rows(self) -> "FitRecord":
        return replace(self, fitted=None, odds=None)


@dataclass(frozen=True)
class Estimates:
    """Named estimates and their covariance."""

    names: list[str]
    values: Floats
    covariance: Floats


@dataclass(frozen=True)
class EffectRecord:
    """A whole analysis. `shown` are the effects in `params`, out of all in `augmented`."""

    method: str
    family: str
    cov_type: str
    shown: list[str]
    augmented: Estimates
    ipw: Estimates
    regression: dict[str, float]
    # Whether no outcome is negative, and whether none is above 1.
    outcome_bounds: tuple[bool, bool]
    propensity: dict[int, FitRecord]
    outcome: dict[int, FitRecord]
    # The outcome fits of "two-step" that only serve to weight the propensity fits.
    preliminary: dict[int, FitRecord]
    # By estimand and arm, the rows of `overlap()`.
    overlap: dict[str, dict[int, dict[str, float]]]
    notes: list[str]
    influence: Floats | None

    def without_rows(self) -> "EffectRecord":
        def stripped(fits: dict[int, FitRecord]) -> dict[int, FitRecord]:
            return {arm: fit.without_rows() for arm, fit in fits.items()}

        return replace(
            self,
            propensity=stripped(self.propensity),
            outcome=stripped(self.outcome),
            preliminary=stripped(self.preliminary),
            influence=None,
        )
