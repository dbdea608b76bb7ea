"""What a summary says of many small effects: that they were adjusted for, or could not be."""

import numpy as np
from scipy.special import ndtri

from causalcal._digits import amount
from causalcal.analysis.checked import CheckedFit
from causalcal.analysis.many_covariates import CLEAR_Z, FEWEST_COLUMNS
from causalcal.errors import AdjustmentWarning, joined
from causalcal.estimates.influence import Estimate
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.residual_bias import residual_biases
from causalcal.survival.risks import FittedRisks

# For a fit that does not adjust for them: the shift in standard errors, and its own z.
_LEAST_SHIFT, _LEAST_Z = 1.25, 2.5
# For one that does: the share of an effect's variance that is their unknown bias.
_MOST_UNKNOWN = 0.5
_CURE = "Use fit_adaptive(), which adjusts for many small effects."
_CURE_FOR_TIMES = (
    "Times to an event have no adjustment for this. Name the main confounders in keep. If few "
    "are censored before the horizon, compare with TreatmentEffect.fit_adaptive() on whether "
    "the event had happened by then."
)


def _warn_of_residual_bias(checked: CheckedFit) -> None:
    headline, moves = checked.fitted.analysis.question.headline, []
    errors = dict(
        zip(headline, checked.estimates.select(headline).std_err, strict=True)
    )
    for name, bias in residual_biases(checked.fitted, headline).items():
        if abs(bias.z) > _LEAST_Z and abs(bias.shift) > _LEAST_SHIFT * errors[name] > 0:
            moves.append(
                f"the {name} by {amount(bias.shift, 2, '+')} "
                f"({abs(bias.shift) / errors[name]:.1f} standard errors)"
            )
    if moves:
        cure = _CURE_FOR_TIMES if isinstance(checked.fitted, FittedRisks) else _CURE
        checked.notes.warn(
            "The fit leaves many columns a little unadjusted, and their biases add up. "
            f"Removing them might move {joined(moves)}, so do not trust the intervals. {cure}",
            AdjustmentWarning,
        )


def _unknown_biases(fitted: FittedAnalysis) -> dict[str, Estimate]:
    return fitted.effects(
        lambda mean: Estimate(
            fitted.augmented(mean).value, np.zeros(1), fitted.unbalanced(mean)
        )
    )


def _warn_of_unknown_bias(checked: CheckedFit, count: int) -> None:
    headline, z = checked.fitted.analysis.question.headline, ndtri(0.975)
    unknown = _unknown_biases(checked.fitted)
    reaches = [
        f"the {name} may be off by {amount(z * unknown[name].bias_variance ** 0.5, 2)}"
        for name, error in zip(
            headline, checked.estimates.select(headline).std_err, strict=True
        )
        if unknown[name].bias_variance > _MOST_UNKNOWN * error**2
    ]
    if reaches:
        checked.notes.warn(
            f"Many of {count:,} columns each matter a little, and the rows are too few to "
            f"balance them all. Through what is left, {joined(reaches)}. The intervals are "
            "widened by that much, but do not trust the estimates alone. Use more rows, or "
            "replace groups of covariates by summaries that were made without the outcome.",
            AdjustmentWarning,
        )


def warn_of_bias_left(checked: CheckedFit) -> None:
    """A fit without a joint model has not looked for small effects."""
    analysis = checked.fitted.analysis
    if clear := [
        own for own in analysis.small_effects if own.remainder.component.z >= CLEAR_Z
    ]:
        _warn_of_unknown_bias(checked, max(len(own.indices) for own in clear))
    elif not analysis.joint and analysis.data.columns.n_columns >= FEWEST_COLUMNS:
        _warn_of_residual_bias(checked)
