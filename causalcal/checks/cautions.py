"""The notes and warnings that a fitted analysis earns."""

import numpy as np
from scipy.special import ndtri

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.checks.extrapolation import warn_of_extrapolation
from causalcal.design.dataset import Dataset
from causalcal.errors import (
    AdjustmentWarning,
    chained,
    plural,
    sentence,
)
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.analysis import Analysis, is_binary
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimates
from causalcal.inference.fitted import FittedAnalysis
from causalcal.notes import EffectName, Notes, Text, fill
from causalcal.scale import ends_within, largest
from causalcal.solvers.lasso.losses import BINOMIAL

_NOTABLY_LARGER = 1.05
_FEW_UNITS, FEW_EVENTS = 5, 5
_NO_ERROR = (
    "That arm's mean gets a standard error of 0, which says nothing of its real uncertainty, "
    "and the intervals of effects that use it are too narrow."
)
_EXACT_LIMIT = (
    "That arm's mean gets a standard error that takes its interval to the exact limit for so "
    "many rows. The intervals of effects that use it are only rough."
)


def warn_of_outcome(checked: CheckedFit) -> None:
    fitted, notes = checked.fitted, checked.notes
    _warn_of_constant_outcomes(fitted.analysis, notes)
    _warn_of_few_events(fitted.analysis, notes)
    warn_of_extrapolation(fitted, checked.adaptive, notes)
    _warn_of_impossible_means(checked)


def check_variance(checked: CheckedFit) -> None:
    _note_influential(checked)
    if checked.hc3:
        _warn_of_full_leverage(checked.fitted, checked.adaptive, checked.notes)
    else:
        _note_larger_errors(checked)


def _warn_of_constant_outcomes(analysis: Analysis, notes: Notes) -> None:
    outcome = analysis.outcome
    for phrase, rows in analysis.groups.by_phrase.items():
        low, high = ends_within(outcome.values, rows)
        at_a_limit = low == 0 or (low == 1 and outcome.family is BINOMIAL)
        harm = _NO_ERROR if outcome.family.quadratic or not at_a_limit else _EXACT_LIMIT
        if low == high:
            notes.warn(
                "constant_outcome",
                "The outcome {column!r} is constant in {arm}: it is {value} in all {rows:row}. "
                + harm,
                column=outcome.name,
                arm=phrase,
                value=amount(low, 6),
                rows=rows.sum(),
            )


def _warn_of_few_events(analysis: Analysis, notes: Notes) -> None:
    outcome, binary = analysis.outcome, is_binary(analysis.outcome.values)
    if outcome.family.quadratic and not binary:
        return
    for phrase, rows in analysis.groups.by_phrase.items():
        counts = {"event": np.count_nonzero(rows & (outcome.values > 0))}
        if binary:
            counts["non-event"] = np.count_nonzero(rows & (outcome.values == 0))
        for what, count in counts.items():
            if 0 < count < FEW_EVENTS and np.ptp(ends_within(outcome.values, rows)) > 0:
                notes.warn(
                    "few_events",
                    "{arm} has only {events} of {column!r}. The events are too few for these "
                    "intervals, which may pass the limits of a risk and cover poorly.",
                    "Report the counts, or use a more even outcome.",
                    arm=phrase,
                    events=plural(int(count), what),
                    column=outcome.name,
                )


def means_outside(means: Estimates, low: float, high: float) -> list[str]:
    """In words, each one that is outside a range by more than rounding."""
    slack = 1e-9 * max(abs(low), abs(high))
    return [
        fill("{effect} is {value}", effect=EffectName(name), value=value)
        for name, value in zip(means.names, means.values, strict=True)
        if not low - slack <= value <= high + slack
    ]


def _warn_of_impossible_means(checked: CheckedFit) -> None:
    analysis = checked.fitted.analysis
    question, (low, high) = analysis.question, analysis.outcome.ends
    names = [
        name for name in question.shown if isinstance(question.effects[name], Mean)
    ]
    if outside := means_outside(checked.estimates.select(names), low, high):
        checked.notes.warn(
            "impossible_mean",
            "{means}, outside the range of the outcome itself ({low} to {high}). An outcome "
            "model is extrapolating far beyond its arm, or a few weights are huge.",
            "Look for extreme covariate values, and at overlap().",
            means=outside,
            low=low,
            high=high,
        )


def warn_of_poor_adjustment(checked: CheckedFit) -> None:
    if not (check := checked.check).failing:
        return
    worst, *others = check.failing
    template = (
        "The fit does not adjust well for {column!r}. Closer adjustment would move the "
        "{effect} by about {shift}, or {errors:.1f} standard errors, so do not trust its "
        "interval."
    )
    checked.notes.warn(
        "poor_adjustment",
        template + (" The check also fails for {others!r}." if others else ""),
        "Even the grown design does not capture this. Look at adjustment() and balance(), "
        "and for a lack of overlap in it."
        if checked.adaptive
        else "Use fit_adaptive(). Or add its bends to the formula, or name it in keep. "
        "See adjustment().",
        category=AdjustmentWarning,
        column=worst,
        effect=EffectName(check.effects[0]),
        shift=amount(check.shift[0], 3, "+"),
        errors=abs(check.relative[0]),
        others=others,
    )


def _shift_without_the_largest(deviations: Floats) -> tuple[float, float] | None:
    """The few largest units' share of a variance, and how far they move the estimate.

    Their share must be over halfway from the normal one to all. Long tails do that too, so
    also one unit must have over half, or the estimate be outside the 95% interval that the
    other units give by themselves.
    """
    if len(deviations) <= 2 * _FEW_UNITS or not (total := deviations @ deviations):
        return None
    normal = ndtri((np.arange(_FEW_UNITS) + 0.5) / len(deviations) / 2) ** 2
    shares = largest(deviations**2, _FEW_UNITS) / total
    if (share := shares.sum()) <= (1 + normal.sum() / len(deviations)) / 2:
        return None
    ends = np.append(largest(deviations, _FEW_UNITS), -largest(-deviations, _FEW_UNITS))
    shift = -ends[np.argsort(-np.abs(ends))[:_FEW_UNITS]].sum()
    outside = shift**2 > ndtri(0.975) ** 2 * (1 - share) * total
    return (share, shift) if outside or shares[0] > 0.5 else None


def _note_influential(checked: CheckedFit) -> None:
    analysis, found = checked.fitted.analysis, []
    effects = checked.fitted.effects(checked.estimator)
    for name in analysis.question.headline:
        effect = effects[name]
        if few := _shift_without_the_largest(
            analysis.sampling.deviations(effect.influence)
        ):
            share, shift = few
            without = amount(effect.value + shift, 3)
            found.append(
                f"{share:.0%} of the variance of the "
                + Text(
                    EffectName(name), f", which without them would be about {without}"
                )
            )
    if found:
        checked.notes.add(
            "influential_units",
            f"{_FEW_UNITS} {analysis.sampling.unit}s carry {{shares}}.",
            "See influential(), and check those for errors. If they are right, keep them, and "
            "say that the result rests on them.",
            shares=chained(found, ", and "),
        )


def _note_larger_errors(checked: CheckedFit) -> None:
    fitted, names = checked.fitted, checked.fitted.analysis.question.shown
    plugin = checked.estimates.select(names).std_err
    hc3 = fitted.estimates(fitted.effects(fitted.hc3)).select(names).std_err
    larger = [
        Text(EffectName(name), f" {amount(wide, 3)} against {amount(narrow, 3)}")
        for name, narrow, wide in zip(names, plugin, hc3, strict=True)
        if wide > _NOTABLY_LARGER * narrow > 0
    ]
    if larger:
        checked.notes.add(
            "larger_hc3_errors",
            "HC3 standard errors, which allow for the fits adapting to the data, are more "
            "than 5% larger than the plug-in ones: {errors}.",
            'For intervals that cover better, use cov_type="HC3".',
            severity="advice",
            errors=chained(larger, "; "),
        )


def _ways_to_simplify(data: Dataset, adaptive: bool) -> str:
    ways = ["leave out columns that few rows have"]
    if data.stored.covariates.with_levels:
        ways.append("merge rare levels")
    if data.design.encoder.is_interaction.any():
        ways.append("raise min_nonzero")
    if data.stored.kept:
        ways.append("keep fewer terms")
    if not adaptive:
        ways.append("raise the penalty")
    return sentence(", or ".join(ways))


def _warn_of_full_leverage(
    fitted: FittedAnalysis, adaptive: bool, notes: Notes
) -> None:
    analysis = fitted.analysis
    for source in dict.fromkeys(pair.plan.source for pair in fitted.pairs):
        count = max(
            p.hc3.full_leverage for p in fitted.pairs if p.plan.source == source
        )
        if count:
            notes.warn(
                "full_leverage",
                "In {arm}, {units} had a leverage of 1: without {them} the outcome model's "
                "columns are not determined. HC3 makes no correction there, so its standard "
                "errors may be too small.",
                f"{_ways_to_simplify(analysis.data, adaptive)}.",
                arm=analysis.groups.phrase(source),
                units=plural(count, analysis.sampling.unit),
                them="it" if count == 1 else "them",
            )
