"""Fit one comparison of a cohort with its controls, and keep only what the summaries need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from numbers import Integral
from operator import add

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.options import Options
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.recording import fit_record
from causalcal.checks.bias_left import warn_of_bias_left
from causalcal.checks.cautions import check_variance, warn_of_poor_adjustment
from causalcal.checks.extrapolation import warn_of_extrapolation
from causalcal.checks.poor_overlap import warn_of_poor_overlap
from causalcal.design.adoption import Adoption
from causalcal.design.dataset import Dataset
from causalcal.design.pieces import Piece
from causalcal.errors import InputError, NoSolutionError
from causalcal.inference.adjustment import Adjustment, CheckedFit
from causalcal.inference.analysis import Analysis, Groups, Response
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.cells import COHORT, CONTROLS, CONTROLS_AT_BASE, Comparison
from causalcal.inference.estimands import Estimand, Linear, Mean, Question, pairs_for
from causalcal.inference.estimates import Estimate
from causalcal.inference.event_study import CellEstimate, name_of
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.pair import Pair, PairPlan
from causalcal.inference.separation import Both
from causalcal.inference.small_cohorts import ENOUGH_UNITS, cohort_noise
from causalcal.notes import Note, Notes
from causalcal.scale import caught_warnings, one_blas_thread
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.lasso.problem import Kept
from causalcal.solvers.task import Role
from causalcal.storage.records import PairRecord, ScoreRecord

# The rows that a cohort needs for weights to be fitted, and the clusters for folds of those.
FEWEST_TO_WEIGHT = 5
_NAMES = "control", "treated", "control at the base", "treated at the base"
_PHRASES = (
    "the control group",
    "the cohort",
    "the control group at the base",
    "the cohort at the base",
)
# These are of no use for one comparison among many, or are about outcomes that were lost.
_UNSAID = ("influential_units", "lost_outcomes")


@dataclass(frozen=True)
class _CellAnalysis(Analysis):
    """No model sees the outcomes of the cohort in the cell's own period."""

    is_small: bool = False

    @cached_property
    def arms(self) -> list[int]:
        return [k for k in range(len(self.groups.names)) if k != COHORT]

    @cached_property
    def separated(self) -> dict[Both, list[str]]:
        return {} if self.is_small else super().separated

    def kept_in(self, plan: PairPlan) -> dict[Role, Kept | None]:
        usual = super().kept_in(plan)
        return usual | {"propensity": None} if self.is_small else usual


@dataclass(frozen=True)
class _CellProcedure(Procedure):
    analysis: _CellAnalysis

    def small_targets(self, analysis: Analysis, notes: Notes) -> list[int]:
        return [COHORT] * self.analysis.is_small

    def notes(self, checked: CheckedFit) -> list[Note]:
        fitted, notes = checked.fitted, checked.notes
        if not self.analysis.is_small:
            means = ColumnMeans(checked.design, self.analysis.sampling.weights)
            warn_of_poor_overlap(fitted, means, notes)
            warn_of_poor_adjustment(checked)
        warn_of_extrapolation(fitted, checked.adaptive, notes)
        warn_of_bias_left(checked)
        check_variance(checked)
        for stage in (stage for pair in fitted.pairs for stage in pair.stages):
            notes.keep(note for note in stage.solved.notes if note.severity != "detail")
        return [note for note in notes if note.code not in _UNSAID]


@dataclass(frozen=True)
class CellFits:
    """The estimates are by cell. The weights are those of the first, by row."""

    adjusted: list[CellEstimate]
    unadjusted: list[CellEstimate]
    notes: list[Note]
    check: Adjustment
    pair: PairRecord
    is_small: bool
    # The terms that were grown, by their names, and the count of any small effects.
    added: Mapping[str, list[Piece]]
    small_effects: int
    # The controls' weights, by the score alone and through both models, and the scores.
    odds: Floats
    whole_weights: Floats
    scores: Floats


def _double_difference(response: int, n_groups: int) -> Linear:
    """Each other group is carried to the cohort's covariates."""
    control, cohort, *bases = (Mean(k, (COHORT,), response) for k in range(n_groups))
    return cohort - control - (bases[1] - bases[0]) if bases else cohort - control


def _question(comparison: Comparison, n_groups: int, name: str) -> Question:
    """The warnings are for the mean of the cells under treatment, or else for the first."""
    first = comparison.cells[0]
    cells = [_double_difference(k, n_groups) for k in range(len(comparison.cells))]
    count = sum(cell.period >= cell.cohort for cell in comparison.cells)
    shown = "ATT" if count else name_of("event", first.period - first.cohort)
    effects: dict[str, Estimand] = {str(k): cell for k, cell in enumerate(cells)}
    effects[shown] = (1 / count) * reduce(add, cells[:count]) if count else cells[0]
    pairs = [
        replace(plan, name=f"{_NAMES[plan.source]} for {name}")
        for plan in pairs_for(effects, _NAMES[:n_groups])
    ]
    return Question(pairs, effects, [shown], {})


def _procedure(
    data: Dataset, comparison: Comparison, options: Options, name: str, clustered: bool
) -> _CellProcedure:
    part, codes = data.part(comparison.rows), comparison.groups
    folds = int(options.cv) if isinstance(options.cv, Integral) else 0
    fewest, n_groups = max(folds, FEWEST_TO_WEIGHT), int(codes.max()) + 1
    cohort = (codes == k for k in range(COHORT, n_groups, 2))
    if not clustered or min(map(part.sampling.count, cohort)) < fewest:
        part = replace(part, sampling=replace(part.sampling, cluster=None))
    is_small, penalties = np.sum(codes == COHORT) < fewest, options.penalties[CONTROLS]
    if is_small:
        penalties = {**penalties, "propensity": "largest"}
    analysis = _CellAnalysis(
        part,
        Groups(_NAMES[:n_groups], codes, phrases=_PHRASES[:n_groups]),
        [
            Response(data.response.name, FAMILIES["gaussian"], v)
            for v in comparison.outcomes
        ],
        _question(comparison, n_groups, name),
        is_small=bool(is_small),
    )
    options = replace(options, penalties=dict.fromkeys(range(n_groups), penalties))
    return _CellProcedure(analysis, options, {})


def _residuals(pair: Pair, adjusted: bool) -> Floats:
    """In the source, and as large as those of new rows would be."""
    rows, size = pair.rows, pair.rows.source.sum()
    if not adjusted:
        return rows.outcome
    if pair.arm_model:
        return rows.source * pair.arm_model.joint.errors
    df = max(size - 1 - len(pair.outcome.solved.fit.indices), 1)
    return rows.source * (rows.outcome - pair.predicted) * np.sqrt((size - 1) / df)


def _estimates(
    checked: CheckedFit, units: Ints, cluster: Ints | None, adjusted: bool
) -> list[CellEstimate]:
    """Without a `cluster`, the cohort has only its own noise."""
    fitted: FittedAnalysis = checked.fitted
    weights, groups = fitted.analysis.sampling.weights, fitted.analysis.groups.codes

    def plain(mean: Mean) -> Estimate:
        return fitted.unadjusted(mean, checked.hc3 and mean.source != COHORT)

    effects, found = fitted.effects(checked.estimator if adjusted else plain), []
    for k in range(len(fitted.analysis.responses)):
        effect, noise = effects[str(k)], None
        if cluster is not None:
            residuals = sum(
                _residuals(pair, adjusted)
                for pair in fitted.pairs
                if pair.plan.response == k
                and pair.plan.source in (CONTROLS, CONTROLS_AT_BASE)
            )
            noise = cohort_noise(np.asarray(residuals), weights, cluster, groups)
        errors, bias = effect.influence * weights, np.sqrt(effect.bias_variance)
        found.append(CellEstimate(effect.value, units, errors, bias, noise))
    return found


def _bare_record(pair: Pair, solver: str) -> PairRecord:
    """What the methods need: each fit's loss, and how its penalty was chosen."""
    score, outcome = (
        replace(fit_record(stage.solved, solver), fitted=None, refit=None, notes=[])
        for stage in (pair.propensity, pair.outcome)
    )
    none = Balance(*np.zeros((3, 0)))
    propensity = ScoreRecord(
        **vars(score),
        source=CONTROLS,
        target=COHORT,
        odds=None,
        to_both=none,
        to_target=none,
    )
    return PairRecord(0, propensity, outcome, None)


def fit_cells(
    options: Options, data: Dataset, adoption: Adoption, comparison: Comparison
) -> CellFits:
    """No warning is given here. Any labels of folds are for all the data's rows."""
    name, rows = f"cohort {adoption.text(comparison.cohort)}", comparison.rows
    if isinstance(options.cv, np.ndarray):
        options = replace(options, cv=options.cv[rows])
    units, cluster = adoption.units[rows], data.sampling.cluster
    cluster = None if cluster is None else cluster[rows]
    clustered = cluster is not None and len(np.unique(cluster)) < len(rows)
    try:
        with caught_warnings(), one_blas_thread:
            procedure = _procedure(data, comparison, options, name, clustered)
            notes = procedure.notes(checked := procedure.fit_and_check())
    except (InputError, NoSolutionError) as error:
        period = adoption.text(comparison.cells[0].period)
        raise type(error)(f"In {name}, period {period}: {error}") from None
    fitted, design = checked.fitted, checked.design
    if not checked.hc3 and comparison.clusters >= ENOUGH_UNITS:
        cluster = None
    pair, controls = fitted.pairs[0], Mean(CONTROLS, (COHORT,))
    return CellFits(
        adjusted=_estimates(checked, units, cluster, adjusted=True),
        unadjusted=_estimates(checked, units, cluster, adjusted=False),
        notes=notes,
        check=checked.check,
        pair=_bare_record(pair, options.settings.solver),
        is_small=procedure.analysis.is_small,
        added=dict(zip(design.added, design.encoder.added, strict=True)),
        small_effects=max(
            (len(small.indices) for small in fitted.analysis.small_effects), default=0
        ),
        odds=fitted.multiplier(controls),
        whole_weights=fitted.whole_weights(controls),
        scores=pair.propensity.solved.fitted,
    )
