"""From follow-up to the record of a survival analysis."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from causalcal.analysis.adaptive import fit_adaptively
from causalcal.analysis.checked import fit_and_check
from causalcal.analysis.grown import Found
from causalcal.analysis.options import Options
from causalcal.analysis.recording import fit_record
from causalcal.analysis.run import cautioned_record
from causalcal.analysis.search_offsets import hazard_offsets
from causalcal.analysis.searches import searching
from causalcal.analysis.thin_follow_up import warn_of_follow_up
from causalcal.data.follow_up import FollowUp
from causalcal.errors import Notes
from causalcal.estimates.estimates import Estimates
from causalcal.inference.analysis import Analysis, Response
from causalcal.inference.fitted import FittedAnalysis
from causalcal.scale import one_blas_thread
from causalcal.solvers.lasso.losses import POISSON
from causalcal.storage.records import Record, SurvivalRecord, present
from causalcal.survival.course import course_of, round_times
from causalcal.survival.curves import risk_curves
from causalcal.survival.hazards import (
    TITLES,
    Hazard,
    RiskSets,
    has_covariates,
    risk_sets,
)
from causalcal.survival.pseudo import ArmCurves
from causalcal.survival.risks import RISK, FittedRisks, at_horizon, fit_risks
from causalcal.survival.steps import steps_of_time

# What stands for the exposure of a row that was never at risk.
_NO_EXPOSURE = 1e-12


def _find_terms(
    by_arm: list[list[RiskSets]], analysis: Analysis, options: Options
) -> Found:
    """Those that tell the arms apart, and those that predict each way to end."""
    responses = []
    for both in zip(*by_arm, strict=True):
        ended = sum(sets.ended * has_covariates(sets) for sets in both)
        exposure = sum(sets.exposure(1.0) * has_covariates(sets) for sets in both)
        offset = np.log(np.maximum(exposure, _NO_EXPOSURE))
        responses.append(
            Response(
                TITLES[both[0].end], POISSON, np.zeros_like(offset) + ended, offset
            )
        )
    hazards = replace(analysis, responses=responses)
    with searching(hazards, options.settings) as searches:
        with one_blas_thread:
            searches.offsets = hazard_offsets(hazards)
        terms = searches.between_groups()
        terms += searches.within_arms({arm: [] for arm in range(2)})
        terms += searches.across_arms({number: [] for number in range(len(responses))})
        return Found(terms, None, searches.sample, searches.notes)


def _unadjusted(
    fitted: FittedRisks, by_arm: list[list[RiskSets]], hc3: bool
) -> Estimates:
    """The effects from Kaplan and Meier's curves, or Aalen and Johansen's."""
    arms = [
        ArmCurves(
            {s.end: Hazard.without_covariates(s) for s in own}, arm.endings, arm.member
        )
        for arm, own in zip(fitted.arms, by_arm, strict=True)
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
        for own in (arm.hazards[end] for arm in fitted.arms):
            if own.solved:
                fit = fit_record(own.solved, options.settings.solver)
                hazards.append(replace(fit, fitted=own.relative))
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
    )


def run_survival(
    analysis: Analysis, follow_up: FollowUp, options: Options, **roles: Any
) -> Record:
    """As `run_analysis`. The analysis's responses serve only to size what its arms can bear."""
    steps, endings = steps_of_time(follow_up)
    by_arm = [risk_sets(analysis, endings, len(steps.times), arm) for arm in range(2)]
    fit = partial(
        fit_and_check,
        fit=partial(fit_risks, steps, by_arm, options.adaptive),
        more_fits=sum(has_covariates(sets) for own in by_arm for sets in own),
    )
    if options.adaptive:
        checked = fit_adaptively(analysis, options, partial(_find_terms, by_arm), fit)
    else:
        checked = fit(analysis, options, Notes())
    fitted = checked.fitted
    assert isinstance(fitted, FittedRisks)
    record = cautioned_record(
        checked, options, roles, partial(warn_of_follow_up, follow_up)
    )
    with one_blas_thread:
        survival = _survival_record(fitted, follow_up, options)
        unadjusted = _unadjusted(fitted, by_arm, options.cov_type == "HC3")
    fits = present(record.analysis)
    pairs = [pair for pair in fits.pairs if pair.response == RISK]
    return replace(
        record,
        analysis=replace(fits, pairs=pairs, outcome=None),
        descriptives=replace(
            present(record.descriptives), unadjusted=unadjusted, events=None
        ),
        survival=survival,
    )
