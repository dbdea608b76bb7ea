"""From follow-up to the record of a survival analysis."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from causalcal.analysis.grown import Found
from causalcal.analysis.options import Options
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.recording import fit_record
from causalcal.analysis.search_offsets import hazard_offsets
from causalcal.analysis.searches import searching
from causalcal.checks.follow_up import warn_of_follow_up
from causalcal.data.follow_up import FollowUp
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.analysis import Analysis, Response
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.estimates import Estimates
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.survival.curves import risk_curves
from causalcal.inference.survival.hazards import (
    TITLES,
    Hazard,
    RiskSets,
    has_covariates,
    risk_sets,
)
from causalcal.inference.survival.pseudo import ArmCurves
from causalcal.inference.survival.risks import RISK, FittedRisks, at_horizon, fit_risks
from causalcal.inference.survival.steps import (
    Steps,
    course_of,
    round_times,
    steps_of_time,
)
from causalcal.scale import one_blas_thread
from causalcal.solvers.fitter import Fitter
from causalcal.solvers.lasso.losses import POISSON
from causalcal.storage.records import Record, SurvivalRecord, required

# What stands for the exposure of a row that was never at risk.
_NO_EXPOSURE = 1e-12


def _unadjusted(
    fitted: FittedRisks, by_arm: list[list[RiskSets]], hc3: bool
) -> Estimates:
    """The effects from Kaplan and Meier's curves, or Aalen and Johansen's."""
    arms = [
        ArmCurves(
            {s.end: Hazard.without_covariates(s) for s in risk_sets},
            arm.endings,
            arm.member,
        )
        for arm, risk_sets in zip(fitted.arms, by_arm, strict=True)
    ]
    responses, _ = at_horizon(arms, fitted.steps)
    plain = FittedAnalysis(replace(fitted.analysis, responses=responses), [])
    return plain.estimates(plain.effects(partial(plain.unadjusted, hc3=hc3)))


def _survival_record(
    fitted: FittedRisks, follow_up: FollowUp, options: Options
) -> SurvivalRecord:
    analysis, marks = fitted.analysis, round_times(follow_up.horizon)
    (means,) = analysis.question.weightings.values()
    hazards = []
    for end in TITLES:
        for hazard in (arm.hazards[end] for arm in fitted.arms):
            if hazard.solved:
                fit = fit_record(hazard.solved, options.settings.solver)
                hazards.append(replace(fit, fitted=hazard.relative))
    return SurvivalRecord(
        steps=fitted.steps,
        risks=risk_curves(fitted, list(means), options.cov_type == "HC3"),
        status=follow_up.status,
        labels=follow_up.labels,
        in_days=follow_up.in_days,
        marks=marks,
        courses=[
            course_of(follow_up.take(rows), marks)
            for rows in analysis.groups.by_phrase.values()
        ],
        hazards=hazards,
        times=follow_up.times,
        landmark=follow_up.landmark,
    )


@dataclass(frozen=True)
class SurvivalProcedure(Procedure):
    """The analysis's responses serve only to size what its arms can bear."""

    follow_up: FollowUp

    @cached_property
    def _risk_sets(self) -> tuple[Steps, list[list[RiskSets]]]:
        """The steps of time, and by arm the risk sets of each way to end."""
        steps, endings = steps_of_time(self.follow_up)
        count = len(steps.times)
        arms = range(len(self.analysis.groups.names))
        return steps, [risk_sets(self.analysis, endings, count, arm) for arm in arms]

    def find_terms(self) -> Found:
        """Those that tell the arms apart, and those that predict each way to end."""
        responses = []
        for by_arm in zip(*self._risk_sets[1], strict=True):
            ended = sum(sets.ended * has_covariates(sets) for sets in by_arm)
            exposure = sum(sets.exposure(1.0) * has_covariates(sets) for sets in by_arm)
            offset = np.log(np.maximum(exposure, _NO_EXPOSURE))
            counts = np.zeros_like(offset) + ended
            responses.append(Response(TITLES[by_arm[0].end], POISSON, counts, offset))
        hazards = replace(self.analysis, responses=responses)
        with searching(hazards, self.options) as searches:
            with one_blas_thread:
                searches.offsets = hazard_offsets(hazards)
            terms = searches.between_groups()
            terms += searches.within_arms({arm: [] for arm in hazards.arms})
            terms += searches.across_arms(
                {number: [] for number in range(len(responses))}
            )
            return Found(terms, None, searches.sample, searches.notes)

    def count_fits(self) -> int:
        return super().count_fits() + sum(
            map(has_covariates, chain(*self._risk_sets[1]))
        )

    def fit(self, analysis: Analysis, fitter: Fitter) -> FittedRisks:
        options = self.options
        return fit_risks(
            *self._risk_sets, analysis, options.penalties, fitter, options.adaptive
        )

    def check_outcome(self, checked: CheckedFit) -> None:
        warn_of_follow_up(self.follow_up, checked)

    def record(self, checked: CheckedFit, column_means: ColumnMeans) -> Record:
        record, fitted = super().record(checked, column_means), checked.fitted
        assert isinstance(fitted, FittedRisks)
        fits, plain = required(record.analysis), required(record.descriptives)
        pairs = [pair for pair in fits.pairs if pair.response == RISK]
        unadjusted = _unadjusted(fitted, self._risk_sets[1], checked.hc3)
        return replace(
            record,
            analysis=replace(fits, pairs=pairs),
            descriptives=replace(plain, unadjusted=unadjusted, events=None),
            survival=_survival_record(fitted, self.follow_up, self.options),
        )
