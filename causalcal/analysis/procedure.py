"""From an analysis to the record that a result holds: grow, fit, check, caution and record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from causalcal._types import Floats, Ints
from causalcal.analysis.folds import check_cv, folds_of
from causalcal.analysis.grown import Found, find_terms, grow
from causalcal.analysis.options import Options
from causalcal.analysis.recording import analysis_record
from causalcal.checks.bias_left import warn_of_bias_left
from causalcal.checks.cautions import (
    check_variance,
    warn_of_outcome,
    warn_of_poor_adjustment,
)
from causalcal.checks.poor_overlap import warn_of_poor_overlap
from causalcal.checks.sizes import (
    check_sizes,
    note_missing_outcomes,
    too_small_to_search,
    warn_of_high_powers,
)
from causalcal.design.dataset import Dataset
from causalcal.errors import NoSolutionError
from causalcal.inference.adjustment import CheckedFit, check_adjustment
from causalcal.inference.analysis import Analysis
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.fitted import FittedAnalysis, count_fits, fit_pairs
from causalcal.notes import Notes
from causalcal.scale import caught_warnings, check_memory, one_blas_thread, workers
from causalcal.solvers.fitter import Fitter, fitting
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.lasso.search import count_folds
from causalcal.solvers.messages import ONE_STANDARD_ERROR
from causalcal.storage.records import Record

_MOST_PASSES, _MOST_BINS = 3, 1000
# The numbers that are held for each row: in any case, for each fit, and for each fold.
_ROOM_FOR_A_ROW, _ROOM_FOR_A_FIT, _ROOM_FOR_A_FOLD = 30, 7, 3


@dataclass(frozen=True)
class Procedure:
    """How an analysis is run. A question with other fits overrides the public steps.

    `roles` are the columns that a summary names, as `DataRecord` has them.
    """

    analysis: Analysis
    options: Options
    roles: Mapping[str, Any]

    def find_terms(self) -> Found:
        return find_terms(self.analysis, self.options)

    def count_fits(self) -> int:
        return count_fits(self.analysis, self.options.method)

    def fit(self, analysis: Analysis, fitter: Fitter) -> FittedAnalysis:
        """The analysis may have grown."""
        return fit_pairs(analysis, self.options.method, self.options.penalties, fitter)

    def small_targets(self, analysis: Analysis, notes: Notes) -> list[int]:
        """The groups that are too small to search for the penalty of their weights."""
        return too_small_to_search(analysis, self.options.cv, notes)

    def check_outcome(self, checked: CheckedFit) -> None:
        warn_of_outcome(checked)

    def record(self, checked: CheckedFit, column_means: ColumnMeans) -> Record:
        return analysis_record(checked, column_means, self.options, self.roles)

    def fit_and_check(self) -> CheckedFit:
        if self.options.adaptive:
            return self._fit_adaptively()
        return self._one_pass(self.analysis, Notes())

    def run(self) -> Record:
        return self.warn_and_record(self.fit_and_check())

    def warn_and_record(self, checked: CheckedFit) -> Record:
        options = self.options
        with workers(options.settings.n_jobs):
            column_means = ColumnMeans(checked.design, self.analysis.sampling.weights)
            may_differ = not self.analysis.groups.have_known_odds
            if may_differ:
                warn_of_poor_overlap(checked.fitted, column_means, checked.notes)
            self.check_outcome(checked)
            if may_differ:
                warn_of_poor_adjustment(checked)
                warn_of_bias_left(checked)
            check_variance(checked)
            if "cv1se" in options.used_by(self.analysis.question):
                checked.notes.append(ONE_STANDARD_ERROR)
            return self.record(checked, column_means)

    def _one_pass(self, analysis: Analysis, notes: Notes) -> CheckedFit:
        """Draw the folds, fit the pairs, and check the adjustment."""
        data, groups, question = analysis.data, analysis.groups, analysis.question
        options, names = self.options, data.design.names
        check_sizes(analysis, notes, hc3 := options.cov_type == "HC3")
        note_missing_outcomes(analysis, notes)
        searched = bool(names) and any(
            isinstance(penalty, str) for penalty in options.used_by(question)
        )
        small = self.small_targets(analysis, notes) if searched else []
        plans = [
            replace(plan, small_target=plan.target in small) for plan in question.pairs
        ]
        analysis = replace(analysis, question=replace(question, pairs=plans))
        in_every_fit = groups.by_phrase
        for group in small:
            del in_every_fit[groups.phrase(group)]
        folds = folds_of(
            data, options.cv, options.seed, groups.codes, in_every_fit, searched, notes
        )
        warn_of_high_powers(data, notes)
        n_fits = self.count_fits()
        _check_room(data, n_fits, folds)
        with fitting(
            names, folds, n_fits, options.settings, data.sampling.cluster
        ) as fitter:
            fitted = self.fit(analysis, fitter)
            estimator = fitted.hc3 if hc3 else fitted.augmented
            estimates = fitted.estimates(fitted.effects(estimator))
            check = check_adjustment(fitted, estimates.select(question.headline))
        return CheckedFit(
            fitted,
            estimator,
            estimates,
            check,
            notes,
            data.design,
            options.adaptive,
            hc3,
        )

    def _fit_adaptively(self) -> CheckedFit:
        """The fit of the grown design, made again with the bins of what fails the check.

        Only the last pass's warnings are given.
        """
        analysis = self.analysis
        check_cv(analysis.data, self.options.cv)
        with caught_warnings():
            check_sizes(analysis, Notes())
        found = self.find_terms()
        binned: dict[str, int] = {}
        for _ in range(_MOST_PASSES):
            with one_blas_thread:
                grown, design = grow(analysis, found, list(binned.values()))
            notes = Notes(found.notes)
            if binned:
                notes.add(
                    "bins_kept",
                    "{columns!r} failed the check at first, so the outcome fits keep the "
                    "levels or deciles.",
                    columns=list(binned),
                )
            try:
                with caught_warnings() as caught:
                    checked = self._one_pass(grown, Notes(notes))
            except NoSolutionError:
                notes.add(
                    "bins_penalized",
                    "Those levels or deciles are penalized after all, since the outcome fits "
                    "have no solution otherwise. That leaves more bias.",
                )
                with caught_warnings() as caught:
                    checked = self._one_pass(_with_bins_penalized(grown), notes)
            failing = _to_bin(checked.check.failing, analysis.data)
            if failing.keys() <= binned.keys() or analysis.groups.have_known_odds:
                break
            binned |= failing
        for note in caught:
            note.warn()
        return replace(checked, design=design, score=_ordinary_score(analysis, found))


def _ordinary_score(analysis: Analysis, found: Found) -> Floats | None:
    """That of the joint model, if it is for two arms and treats no kept term its own way."""
    scores, is_plain = found.scores, not analysis.kept.terms
    if scores and is_plain and len(analysis.groups.names) == len(scores.arms) == 2:
        return BINOMIAL.mean(scores.eta[0])
    return None


def _check_room(data: Dataset, n_fits: int, folds: Ints | None) -> None:
    n_rows = data.blocks.stored_here if data.blocks else len(data.index)
    room = _ROOM_FOR_A_ROW + _ROOM_FOR_A_FIT * n_fits
    if folds is not None:
        room += _ROOM_FOR_A_FOLD * (count_folds(folds) - 1)
    what = f"Making {n_fits} fits of {n_rows:,} rows"
    check_memory(float(room) * n_rows, what, "Use fewer rows, folds or arms.")


def _with_bins_penalized(grown: Analysis) -> Analysis:
    kept = {
        key: replace(grown.kept, barred=with_bins.barred)
        for key, with_bins in grown.kept_in_outcomes.items()
    }
    return replace(grown, kept_in_outcomes=kept)


def _to_bin(failing: Sequence[str], data: Dataset) -> dict[str, int]:
    """By name, the numbers of those covariates. A kept factor has its bins already."""
    metadata, found = data.stored.covariates.metadata, {}
    numbers = {covariate.name: k for k, covariate in enumerate(metadata)}
    for name in failing:
        levels = metadata[numbers[name]].levels
        if levels is None or (
            len(levels) <= _MOST_BINS and name not in data.stored.kept
        ):
            found[name] = numbers[name]
    return found
