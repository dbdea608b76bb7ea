"""Refuse a horizon that an arm does not reach, and warn of follow-up that says too little.

docs/warnings.md states the rules.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.checks.cautions import FEW_EVENTS, means_outside
from causalcal.data.follow_up import CENSORED, EVENT, FollowUp
from causalcal.errors import InputError, plural
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.analysis import Groups
from causalcal.inference.survival.pseudo import ArmCurves
from causalcal.inference.survival.risks import FittedRisks
from causalcal.notes import Notes
from causalcal.scale import largest, with_counts

_FEW_AT_RISK = 15
# A few rows stand for many if so few are expected to stay in a part of an arm that has at least
# this share of its weight, and so many rows for each.
_FEW_STAY, _LEAST_SHARE, _ROWS_FOR_EACH = 5, 0.1, 20


def _rounded_down(time: float) -> float:
    """To two digits."""
    if time <= 0:
        return 0.0
    unit = 10 ** (np.floor(np.log10(time)) - 1)
    return float(f"{np.floor(time / unit + 1e-9) * unit:.2g}")


def _last_with_enough(follow_up: FollowUp, arms: Groups) -> float:
    """The last time at which each arm has enough at risk, or half of a small one."""
    counts = np.minimum(_FEW_AT_RISK, (arms.sizes + 1) // 2)
    by_arm = zip(counts, arms.by_phrase.values(), strict=True)
    return min(float(largest(follow_up.times, n, rows)[-1]) for n, rows in by_arm)


def _advice(follow_up: FollowUp, time: float) -> str:
    if follow_up.starts_quietly:
        return "Do not shorten the horizon before you have ruled out immortal time."
    if not (time := _rounded_down(time)):
        return "No horizon avoids that."
    return f"The data support horizon={follow_up.written(time)}."


def check_horizon(follow_up: FollowUp, arms: Groups) -> None:
    for phrase, rows in arms.by_phrase.items():
        if (last := follow_up.times[rows].max()) < follow_up.horizon:
            raise InputError(
                f"horizon={follow_up.written(follow_up.horizon)} is past the last follow-up in "
                f"{phrase}, at "
                f"{amount(last + follow_up.landmark, 6)}{' days' * follow_up.in_days}, so no "
                "one there is at risk. It must be in the units of the times. "
                + _advice(follow_up, _last_with_enough(follow_up, arms))
            )


def _running(
    counts: Any, member: Floats, hazard: Floats, order: Floats, weights: Floats
) -> Floats:
    in_arm = np.flatnonzero(member)
    in_arm = in_arm[np.argsort(-order[in_arm], kind="stable")]
    each = np.array(
        [member, np.exp(-hazard), weights / np.sum((weights * counts)[in_arm])]
    )
    return np.pad(np.cumsum((each * counts)[:, in_arm], axis=1), ((0, 0), (1, 0)))


def _staying(arm: ArmCurves, weights: Floats, step: int) -> Floats:
    """Over the arm's rows, the likeliest to be censored first: how many there are so far, how
    many of those are expected to stay until a step, and their share of its weight.
    """
    relative = arm.hazards[CENSORED].relative
    hazard = arm.rates[CENSORED][:step].sum() * relative
    return with_counts(_running, arm.member, hazard, relative, weights)


def _stood_for(arm: ArmCurves, weights: Floats, step: int) -> int:
    """How many rows a few would stand for by a step, or 0 if that is no concern."""
    rows, staying, shares = _staying(arm, weights, step)
    count = int(np.ceil(np.interp(_FEW_STAY, staying, rows, right=rows[-1] + 1))) - 1
    share = np.interp(count, rows, shares)
    return count if count >= _FEW_STAY * _ROWS_FOR_EACH and share >= _LEAST_SHARE else 0


def _is_clear(arm: ArmCurves, weights: Floats, step: int) -> bool:
    """Whether twice as many stay, of half that share. So the fits have room to change."""
    rows, staying, shares = _staying(arm, weights, step)
    count = np.ceil(np.interp(_LEAST_SHARE / 2, shares, rows) - 1e-6)
    return bool(np.interp(count, rows, staying) * _ROWS_FOR_EACH >= 2 * count)


def _supported(fitted: FittedRisks, follow_up: FollowUp) -> float:
    """The last time that is well clear of both warnings."""
    weights, times = fitted.analysis.sampling.weights, fitted.steps.times

    def is_thin(step: int) -> bool:
        return not all(_is_clear(arm, weights, step) for arm in fitted.arms)

    last = bisect_left(range(len(times)), True, lo=1, key=is_thin) - 1
    return min(float(times[last]), _last_with_enough(follow_up, fitted.analysis.groups))


def _warn_of_the_horizon(
    fitted: FittedRisks, follow_up: FollowUp, notes: Notes
) -> None:
    analysis, found = fitted.analysis, []
    for (phrase, rows), arm in zip(
        analysis.groups.by_phrase.items(), fitted.arms, strict=True
    ):
        left = int(np.sum(follow_up.times[rows] >= follow_up.horizon))
        if left < min(_FEW_AT_RISK, rows.sum() / 2):
            found.append(
                f"In {phrase}, only {left:,} of {plural(rows.sum(), 'row')} "
                f"{'is' if left == 1 else 'are'} still at risk at the horizon."
            )
        elif many := _stood_for(
            arm, analysis.sampling.weights, len(fitted.steps.times) - 1
        ):
            found.append(
                f"In {phrase}, a few rows stand for many who were censored: of the "
                f"{many:,} whose covariates make censoring likeliest, at most {_FEW_STAY} can "
                "be expected to stay until the horizon."
            )
    if found:
        notes.warn(
            "thin_follow_up",
            "{signs} The end of the curve then rests on a few rows or on the model, and its "
            "interval may be too narrow.",
            _advice(follow_up, _supported(fitted, follow_up)),
            signs=" ".join(found),
        )


def _warn_of_few_events(arms: Groups, follow_up: FollowUp, notes: Notes) -> None:
    for phrase, rows in arms.by_phrase.items():
        count = int(np.sum(follow_up.by_horizon(EVENT) & rows))
        if not count:
            notes.warn(
                "no_events",
                "{arm} has no events by the horizon. Its risk is estimated as 0, with an "
                "interval that reaches the exact binomial limit, and there is no risk ratio or "
                "hazard ratio.",
                "Check event=, and that the horizon is in the units of the times.",
                arm=phrase,
            )
        elif count < FEW_EVENTS:
            notes.warn(
                "few_events",
                "{arm} has only {events:event} by the horizon. That is too few for these "
                "intervals, which may pass the limits of a risk and cover poorly.",
                "Report the counts, or use a later horizon.",
                arm=phrase,
                events=count,
            )


def warn_of_follow_up(follow_up: FollowUp, checked: CheckedFit) -> None:
    fitted, notes = checked.fitted, checked.notes
    assert isinstance(fitted, FittedRisks)
    _warn_of_few_events(fitted.analysis.groups, follow_up, notes)
    _warn_of_the_horizon(fitted, follow_up, notes)
    risks = fitted.analysis.question.shown[: len(fitted.arms)]
    if outside := means_outside(checked.estimates.select(list(risks)), 0, 1):
        notes.warn(
            "impossible_mean",
            "{means}, outside the range of a risk. A few weights are huge, or a model is "
            "extrapolating.",
            "Look at overlap()."
            if follow_up.starts_quietly
            else "Look at overlap(), and at an earlier horizon.",
            means=outside,
        )
