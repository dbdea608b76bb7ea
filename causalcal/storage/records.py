"""The plain state behind every result. format.py says what each field is called in a file."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeVar

import pandas as pd

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import Sampling
from causalcal.data.selection import RowFlow
from causalcal.design.axes import Axis
from causalcal.design.basis import Basis
from causalcal.design.matrix import Design
from causalcal.errors import InputError
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.balance import Balance
from causalcal.inference.cells import Rules
from causalcal.inference.estimates import Estimates
from causalcal.inference.event_study import Cells
from causalcal.inference.scores import Scores
from causalcal.inference.survival.steps import Course, Steps
from causalcal.inference.totals import Lines
from causalcal.notes import Code, Note, Text
from causalcal.solvers.fitter import Refit
from causalcal.solvers.lasso.search import LossCurve

Value = TypeVar("Value")


def required(value: Value | None, what: str | None = None) -> Value:
    """A value that `remove_data` takes away, or else `what` an older file lacks."""
    if value is not None:
        return value
    removed = Code(
        "remove_data() has removed them", "they were removed from the result"
    )
    cause = Text("This needs the rows' values, and ", removed)
    if what is not None:
        cause = Text(f"This result was saved by a release that did not keep {what}")
    raise InputError(cause + ". Fit the model again.")


@dataclass(frozen=True)
class RowData:
    """What a model knows of each row used. `group` is None for a plain GLM."""

    index: pd.Index
    sampling: Sampling
    group: Ints | None
    cluster_labels: pd.Index | None

    @property
    def weights(self) -> Floats:
        """The sampling weights, with a mean of 1."""
        return self.sampling.weights * len(self.index)


@dataclass(frozen=True)
class DataRecord:
    """The data that a model was fitted to."""

    response: str
    formula: str | None
    # The groups' names and their numbers of rows, in order.
    groups: dict[str, int]
    # The user's label of each group. Without any, the groups go by number.
    labels: list[Any]
    nobs: int
    rows_dropped: int
    weights: str | None
    clusters: int | None
    design: Design
    notes: list[Note]
    rows: RowData | None
    # The name of a treatment with two values, and the label of the treated.
    treatment: tuple[str, str] | None = None
    # That of a treatment with more, and the reference.
    arms: tuple[str, str] | None = None
    # That of an instrument, and the label of the encouraged.
    instrument: tuple[str, str] | None = None
    # The columns that make the subgroups, and the frequency weights.
    by: list[str] = field(default_factory=list)
    frequency: str | None = None
    # The last groups may be rows that lost their outcome. This has the arm of each.
    lost: list[int] = field(default_factory=list)
    # The column of times at risk, if the response is counts over those.
    exposure: str | None = None
    # The column of the strata, and how many have rows.
    strata: str | None = None
    n_strata: int | None = None
    flow: RowFlow | None = None
    # The label of the controls, beside that of the treated in `treatment`.
    control: str | None = None
    # Whether the exposure was a duration, whose unit is the day.
    per_day: bool = False
    # Whether the balance covers the score's bends. Older files have those only in outcome fits.
    shows_bends: bool = False
    # Whether the arms were drawn at random, and any column of the probabilities.
    randomized: bool = False
    probabilities: str | None = None

    def groups_of(self, arm: int) -> list[int]:
        """Its own, and any of its rows that lost their outcome."""
        first = len(self.arm_names)
        return [arm, *(first + k for k, of in enumerate(self.lost) if of == arm)]

    @property
    def arm_names(self) -> list[str]:
        return list(self.groups)[: len(self.groups) - len(self.lost)]

    @property
    def reference(self) -> int:
        """The arm that the others are compared with."""
        return self.arm_names.index(self.arms[1]) if self.arms else 0

    @property
    def lost_rows(self) -> list[int]:
        """For each arm, the rows that lost their outcome."""
        n_arms = len(self.arm_names)
        sizes = dict(zip(self.lost, list(self.groups.values())[n_arms:], strict=True))
        return [sizes.get(arm, 0) for arm in range(n_arms)]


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
    curve: LossCurve | None
    notes: list[Note]
    fitted: Floats | None
    refit: Refit | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class ScoreRecord(FitRecord):
    """A propensity score, which is that of the later of its two groups, and its weights."""

    source: int
    target: int
    odds: Floats | None
    # The source weighted to stand for both groups, and for the target alone.
    to_both: Balance
    to_target: Balance


@dataclass(frozen=True)
class PairRecord:
    """One pair of fits, for the response of this number."""

    response: int
    propensity: ScoreRecord
    outcome: FitRecord
    # The outcome fit of "two-step" that only serves to weight the propensity fit.
    preliminary: FitRecord | None
    # What HC3 adds to each row's phi, if it was asked for.
    correction: Floats | None = None
    # What balancing many small effects adds to the mean of phi.
    shift: float = 0.0


@dataclass(frozen=True)
class WeightedGroup:
    """A group weighted to stand for the groups `over`. `overlap` is its row of that table."""

    source: int
    over: tuple[int, ...]
    balance: Balance
    overlap: dict[str, float]
    # Each has the counts, means and standard deviations of the lines of Table 1, but `whole`
    # only their means.
    totals: Balance | None = None
    # If values were imputed, the same for those that were seen.
    seen: Balance | None = None


@dataclass(frozen=True)
class EffectsRecord:
    """`shown` are the estimates in `params`, and `influence` has the values by row of those."""

    estimates: Estimates
    shown: list[str]
    cov_type: str
    influence: Floats | None
    # By estimate, the part of its variance that is not in its influence values.
    bias_variance: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Provenance:
    """What a methods section needs beyond the fits themselves."""

    # That of the package.
    version: str
    # Both are None unless a number of folds was asked for.
    folds: int | None
    seed: int | None
    # The column of the clusters.
    cluster: str | None


@dataclass(frozen=True)
class AnalysisRecord:
    """The fits behind some effects."""

    method: str
    family: str
    adaptive: bool
    pairs: list[PairRecord]
    # By estimand, of which the first is the default.
    weightings: dict[str, list[WeightedGroup]]
    ipw: Estimates
    regression: dict[str, float]
    # Whether no outcome is negative, and whether none is above 1.
    outcome_bounds: tuple[bool, bool]
    # The first response, which is NaN where it is missing.
    outcome: Floats | None = None
    provenance: Provenance | None = None
    # How many columns were adjusted for together, as small effects.
    small_effects: int = 0

    @property
    def in_overlap(self) -> bool:
        """Whether the weights are towards those who could have been in either arm."""
        return "ATO" in self.weightings

    @property
    def between_arms(self) -> list[FitRecord]:
        """Of two arms, the outcome fits that carry each to the other, the controls' first."""
        return [pair.outcome for pair in self.pairs if pair.propensity.target < 2]


@dataclass(frozen=True)
class Descriptives:
    """The effects from plain means, each group's events if it has any, and Table 1's lines."""

    unadjusted: Estimates
    events: Floats | None
    lines: Lines
    # If values were imputed, the lines of those that were seen, and of the gaps.
    seen_lines: Lines | None = None
    # For a report: the totals of those lines over all arms, the quartiles of any that are
    # skewed, and each group's time at risk.
    overall: Floats | None = None
    quartiles: dict[str, Floats] = field(default_factory=dict)
    exposure: Floats | None = None


@dataclass(frozen=True)
class Trimming:
    """The rows that `trim` left out, among all of the model's."""

    count: int
    index: pd.Index | None
    trimmed: Bools | None
    # The argument, as it was written.
    asked: str | None = None


@dataclass(frozen=True)
class ScarceEnds:
    """The treated are scarce up to an ordinary score of `low`, and controls from `high`."""

    low: float | None
    high: float | None
    score: Floats

    @property
    def bands(self) -> list[tuple[float, float]]:
        below = [] if self.low is None else [(0.0, self.low)]
        return below if self.high is None else [*below, (self.high, 1.0)]


@dataclass(frozen=True)
class SurvivalRecord:
    """`risks` has the controls' by step, and then the treated's."""

    steps: Steps
    risks: Estimates
    # The column of the status, and its values for the censored, the event and the competing.
    status: str
    labels: list[list[Any]]
    # Whether the times were durations, and are now their days.
    in_days: bool
    # The times at which each arm's course counts those at risk.
    marks: Floats
    courses: list[Course]
    # The fits that have covariates.
    hazards: list[FitRecord]
    # Each row's.
    times: Floats | None
    # Where its clock starts, on that of the data. All its other times count from there.
    landmark: float = 0.0


@dataclass(frozen=True)
class RankingRecord:
    """The rule treats those whose effect, times `sign`, is over the `cost`."""

    sign: int
    cost: float
    seed: int
    share_treated: float
    # By fifth, its mean prediction, and then its mean of each of Table 1's lines.
    profile: Floats
    # Each row's effect, out of fold.
    predicted: Floats | None


@dataclass(frozen=True)
class VariationRecord:
    """How an effect varies: along the `axes` of a `basis`, or with a `ranking`."""

    effects: EffectsRecord
    # By numeric covariate, round numbers just beyond its least and its largest value.
    ranges: dict[str, list[float]]
    basis: Basis | None = None
    axes: list[Axis] = field(default_factory=list)
    ranking: RankingRecord | None = None


@dataclass(frozen=True)
class PanelRecord:
    """A staggered adoption. Without a `unit` it is of cross-sections, whose units are rows."""

    unit: str | None
    n_units: int
    # Under the name of their column.
    periods: pd.Index
    rules: Rules
    cells: Cells
    # Whether anyone is never treated.
    has_never: bool
    # The outcome's, by cohort and period. The last row is of those who are only controls.
    means: Floats
    # For each cohort in its first treated period, its controls' and then its own.
    scores: list[Floats] | None


@dataclass(frozen=True)
class ImputationRecord:
    """The `columns` that a model imputed. Each has its kind, and its `gaps` in each arm."""

    columns: list[str]
    kinds: list[str]
    within_arms: list[bool]
    # The arms' names and their numbers of rows.
    arms: dict[str, int]
    gaps: Ints
    cycles: int
    seed: int
    # The design's columns that the imputation models had no room for.
    left_out: int


@dataclass(frozen=True)
class OutcomesRecord:
    """By the user's key for each member, its kind of result."""

    kinds: dict[str, str]
    negative_controls: list[str]


@dataclass(frozen=True)
class Record:
    """All that a result holds: its data, and whichever of the other sections it has.

    A single fit has `fit`. A fitted analysis has `effects` and `analysis`. A combination, such
    as subgroups or imputations, has `effects` and `members`.
    """

    data: DataRecord
    notes: list[Note] = field(default_factory=list)
    fit: FitRecord | None = None
    effects: EffectsRecord | None = None
    analysis: AnalysisRecord | None = None
    members: list["Record"] = field(default_factory=list)
    # The effects on the rows as they are, which are given only when named.
    in_sample: Estimates | None = None
    check: Adjustment | None = None
    descriptives: Descriptives | None = None
    trimming: Trimming | None = None
    scarce: ScarceEnds | None = None
    survival: SurvivalRecord | None = None
    # Its effects take the place of the average ones in `params`.
    variation: VariationRecord | None = None
    panel: PanelRecord | None = None
    # The members' kind of result, and whether they are imputations and not subgroups.
    members_kind: str | None = None
    pooled: bool = False
    imputation: ImputationRecord | None = None
    outcomes: OutcomesRecord | None = None

    @property
    def analyses(self) -> list["Record"]:
        """Itself, or the fitted analyses that it combines."""
        return [
            analysis for member in self.members for analysis in member.analyses
        ] or [self]

    def scores(self, names: list[str]) -> Scores:
        """Those of some of the effects in `params`."""
        effects = required(self.effects)
        influence = [
            required(effects.influence)[effects.shown.index(name)] for name in names
        ]
        sampling = required(self.data.rows).sampling
        return Scores(effects.estimates.select(names), influence, sampling)

    @property
    def outcome_fits(self) -> list[FitRecord]:
        """Those of one analysis that chose columns to predict its outcome."""
        if self.survival:
            return self.survival.hazards
        return [pair.outcome for pair in required(self.analysis).pairs]

    @property
    def fits(self) -> list[FitRecord]:
        """All those of one analysis. Pairs that share a fit have it under one name."""
        pairs = required(self.analysis).pairs
        by_role = zip(
            *((p.preliminary, p.propensity, p.outcome) for p in pairs), strict=True
        )
        every = chain(*by_role, self.outcome_fits)
        return list({fit.name: fit for fit in every if fit}.values())
