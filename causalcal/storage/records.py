"""The plain state behind every result. format.py says what each field is called in a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.design.matrix import Design
from causalcal.fitting.fitter import Refit
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.balance import Balance
from causalcal.inference.totals import Lines
from causalcal.lasso.search import Curve


@dataclass(frozen=True)
class RowData:
    """What a model knows of each row used. `group` is None for a plain GLM."""

    index: pd.Index
    weights: Floats
    group: Ints | None
    # Each row's cluster, as a place in the labels.
    cluster: Ints | None
    cluster_labels: pd.Index | None


@dataclass(frozen=True)
class About:
    """The data that a model was fitted to."""

    response: str
    formula: str | None
    # The treatment's name, and the label of the treated.
    treatment: tuple[str, str] | None
    # The groups' names and their numbers of rows, in order.
    groups: dict[str, int]
    # The user's label of each group. Without any, the groups go by number.
    labels: list[Any]
    # Under "arms", the treatment's name and the reference. Under "instrument", its name and
    # the label of the encouraged. Under "by", the columns that make the subgroups.
    # Under "frequency", the frequency weights.
    roles: dict[str, list[str]]
    nobs: int
    rows_dropped: int
    weights: str | None
    clusters: int | None
    design: Design
    notes: list[str]
    rows: RowData | None


@dataclass(frozen=True)
class FitRecord:
    """One penalized fit."""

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
    refit: Refit | None = field(default=None, kw_only=True)

    def without_rows(self) -> Self:
        return replace(self, fitted=None, refit=None)


@dataclass(frozen=True)
class ScoreRecord(FitRecord):
    """A propensity score, which is that of the later of its two groups, and its weights."""

    source: int
    target: int
    odds: Floats | None
    # The source weighted to stand for both groups, and for the target alone.
    to_both: Balance
    to_target: Balance

    def without_rows(self) -> Self:
        return replace(super().without_rows(), odds=None)


@dataclass(frozen=True)
class PairRecord:
    """One pair of fits, for the response of this number."""

    response: int
    propensity: ScoreRecord
    outcome: FitRecord
    # The outcome fit of "two-step" that only serves to weight the propensity fit.
    preliminary: FitRecord | None
    # What HC3 adds to each row's phi, if it was asked for.
    correction: Floats | None

    def without_rows(self) -> Self:
        return replace(
            self,
            propensity=self.propensity.without_rows(),
            outcome=self.outcome.without_rows(),
            preliminary=self.preliminary and self.preliminary.without_rows(),
            correction=None,
        )


@dataclass(frozen=True)
class WeightedGroup:
    """A group weighted to stand for the groups `over`. `overlap` is its row of that table."""

    source: int
    over: tuple[int, ...]
    balance: Balance
    overlap: dict[str, float]
    # Each has the counts, means and standard deviations of the analysis's `lines`.
    totals: Balance | None


@dataclass(frozen=True)
class Estimates:
    """Named estimates and their covariance."""

    names: list[str]
    values: Floats
    covariance: Floats

    def errors(self, names: Sequence[str]) -> dict[str, float]:
        variances = dict(zip(self.names, self.covariance.diagonal(), strict=True))
        return {name: float(variances[name]) ** 0.5 for name in names}


@dataclass(frozen=True)
class EffectRecord:
    """A whole analysis. `shown` are the effects in `params`, out of all in `augmented`."""

    method: str
    family: str
    cov_type: str
    shown: list[str]
    # The effects that compare means, and so are 0 if the treatment does nothing.
    contrasts: list[str]
    augmented: Estimates
    ipw: Estimates
    regression: dict[str, float]
    # Whether no outcome is negative, and whether none is above 1.
    outcome_bounds: tuple[bool, bool]
    pairs: list[PairRecord]
    # By estimand, of which the first is the default.
    weightings: dict[str, list[WeightedGroup]]
    # The effects on the rows as they are, which are given only when named.
    in_sample: Estimates | None
    adjustment: Adjustment | None
    adaptive: bool
    notes: list[str]
    influence: Floats | None
    # The first response, which is NaN where it is missing.
    outcome: Floats | None
    # The effects from the groups' plain means, and each group's events if the outcome is 0/1.
    unadjusted: Estimates | None
    events: Floats | None
    lines: Lines | None

    def without_rows(self) -> Self:
        pairs = [pair.without_rows() for pair in self.pairs]
        return replace(self, pairs=pairs, influence=None, outcome=None)


@dataclass(frozen=True)
class Subgroup:
    """One subgroup's own analysis."""

    about: About
    record: EffectRecord


@dataclass(frozen=True)
class SubgroupsRecord(EffectRecord):
    """The subgroups' effects side by side. The fits and weightings are in the `parts`."""

    parts: list[Subgroup]

    def without_rows(self) -> Self:
        parts = [
            replace(part, record=part.record.without_rows()) for part in self.parts
        ]
        return replace(super().without_rows(), parts=parts)
