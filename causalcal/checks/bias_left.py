"""How far an effect is off, if the lasso has left many columns a little unadjusted.

None of them would fail the check. Let g be the gaps that a pair's weights leave, R the columns
less their fit on the few that clearly predict, and D the outcome model's curvature in the
source. The weights `R (R'DR + ridge)^-1 g` close a share of those gaps, and their sum with the
residuals estimates that share of the bias. A few steps of conjugate gradients find them, and
most fits need only one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.errors import AdjustmentWarning
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.estimates import Estimate
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.pair import Pair
from causalcal.inference.survival.risks import FittedRisks
from causalcal.notes import EffectName, Text
from causalcal.solvers.lasso.leverage import whitening
from causalcal.solvers.lasso.problem import Columns
from causalcal.solvers.ridge.small_effects import CLEAR_Z, FEWEST_COLUMNS
from causalcal.solvers.ridge.spectrum import ResidualGram

# As a share of a column's information. With more columns than rows, the gaps cannot be closed.
_RIDGE = 0.1
_MOST_STEPS = 10
# In standard deviations, over all the columns.
_BALANCED = 1e-6
# The z, after one step, for which the others are worth taking.
_PROMISING_Z = 2.0
_MOST_STRONG, _STRONG_Z = 20, 3.0
_LEAST_CLOSED = 0.1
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


@dataclass(frozen=True)
class ResidualBias:
    """`shift` is how the estimate would move, and `z` is that over what chance would give."""

    shift: float
    z: float


def _beside_the_strong(
    columns: Columns, pair: Pair, information: Floats
) -> ResidualGram:
    """Closing the many's gaps would otherwise open those of the columns that matter most."""
    fit, rows = pair.outcome.solved.fit, pair.rows
    scores = rows.sampling.weights * rows.source * (rows.outcome - pair.predicted)
    sizes = np.abs(fit.coefficients[1:]) * information.sum()
    largest = np.argsort(-sizes)[:_MOST_STRONG]
    strong = fit.indices[largest[sizes[largest] > _STRONG_Z * np.sqrt(scores @ scores)]]
    few = columns.work_on(strong, keep=False)
    whiten = whitening(few.gram(information))
    return ResidualGram(columns, np.arange(columns.n_columns), few, whiten, information)


def _closing_weights(columns: Columns, pair: Pair) -> Iterator[Floats]:
    """After each step, and over the share of the gaps that they close."""
    rows = pair.rows
    curvature = rows.family.curvature(rows.outcome, pair.outcome.solved.fit.eta)
    mass = rows.sampling.weights * rows.source
    information = mass * curvature
    gram, whole = (
        _beside_the_strong(columns, pair, information),
        float(information.sum()),
    )
    pull = rows.sampling.weights * (pair.base - pair.odds) * curvature
    gaps = direction = gram.totals(pull - information * gram.along_the_few(pull))
    first, closed, closing = gaps, 0.0, np.zeros_like(mass)
    for _ in range(_MOST_STEPS):
        if (size := gaps @ gaps) <= (_BALANCED * whole) ** 2:
            break
        move = gram.residuals(direction)
        length = size / (information @ move**2 + _RIDGE * whole * direction @ direction)
        image = gram.totals(information * move)
        closing = closing + length * mass * move
        closed += float(length * (image @ first) / (first @ first))
        yield closing / max(closed, _LEAST_CLOSED)
        gaps = gaps - length * (image + _RIDGE * whole * direction)
        direction = gaps + gaps @ gaps / size * direction


def _multiples(fitted: FittedAnalysis, effect: str) -> dict[int, float]:
    """By the place of a pair, the derivative of an effect in its E[phi]."""
    analysis, found = fitted.analysis, dict[int, float]()
    plans = [pair.plan for pair in fitted.pairs]
    for mean, slope in fitted.slopes(analysis.question.effects[effect]).items():
        mass = float(analysis.sampling.weights @ fitted.base(mean))
        for pair in fitted.pairs_of(mean):
            place = plans.index(pair.plan)
            found[place] = found.get(place, 0.0) + slope / mass
    return found


def _bias(
    fitted: FittedAnalysis,
    multiples: Mapping[int, float],
    closing: Mapping[int, Floats | float],
) -> ResidualBias:
    sampling = fitted.analysis.sampling
    by_row = np.zeros_like(sampling.weights)
    for place, multiple in multiples.items():
        pair = fitted.pairs[place]
        by_row = by_row + multiple * closing[place] * (
            pair.rows.outcome - pair.predicted
        )
    shift, variance = float(by_row.sum()), sampling.units.squares(by_row)
    return ResidualBias(shift, shift / np.sqrt(variance) if variance > 0 else 0.0)


def residual_biases(
    fitted: FittedAnalysis, effects: list[str]
) -> dict[str, ResidualBias]:
    """For those of the effects that may have any."""
    multiples = {effect: _multiples(fitted, effect) for effect in effects}
    used = sorted({place for by_place in multiples.values() for place in by_place})
    columns = fitted.analysis.data.columns
    steps = {place: _closing_weights(columns, fitted.pairs[place]) for place in used}
    closing: dict[int, Floats | float] = {
        place: next(step, 0.0) for place, step in steps.items()
    }
    multiples = {
        effect: by_place
        for effect, by_place in multiples.items()
        if abs(_bias(fitted, by_place, closing).z) > _PROMISING_Z
    }
    for place in {place for by_place in multiples.values() for place in by_place}:
        for weights in steps[place]:
            closing[place] = weights
    return {
        effect: _bias(fitted, by_place, closing)
        for effect, by_place in multiples.items()
    }


def _warn_of_residual_bias(checked: CheckedFit) -> None:
    headline, moves = checked.fitted.analysis.question.headline, []
    errors = dict(
        zip(headline, checked.estimates.select(headline).std_err, strict=True)
    )
    for name, bias in residual_biases(checked.fitted, headline).items():
        if abs(bias.z) > _LEAST_Z and abs(bias.shift) > _LEAST_SHIFT * errors[name] > 0:
            size = f"({abs(bias.shift) / errors[name]:.1f} standard errors)"
            by = f" by {amount(bias.shift, 2, '+')} {size}"
            moves.append(Text("the ", EffectName(name), by))
    if moves:
        cure = _CURE_FOR_TIMES if isinstance(checked.fitted, FittedRisks) else _CURE
        checked.notes.warn(
            "small_effects_left",
            "The fit leaves many columns a little unadjusted, and their biases add up. "
            "Removing them might move {moves}, so do not trust the intervals.",
            cure,
            category=AdjustmentWarning,
            moves=moves,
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
        Text("the ", EffectName(name), " may be off by ")
        + amount(z * unknown[name].bias_variance ** 0.5, 2)
        for name, error in zip(
            headline, checked.estimates.select(headline).std_err, strict=True
        )
        if unknown[name].bias_variance > _MOST_UNKNOWN * error**2
    ]
    if reaches:
        checked.notes.warn(
            "small_effects_unbalanced",
            "Many of {count} columns each matter a little, and the rows are too few to "
            "balance them all. Through what is left, {reaches}. The intervals are widened by "
            "that much, but do not trust the estimates alone.",
            "Use more rows, or replace groups of covariates by summaries that were made "
            "without the outcome.",
            category=AdjustmentWarning,
            count=count,
            reaches=reaches,
        )


def warn_of_bias_left(checked: CheckedFit) -> None:
    """A fit without a joint model has not looked for small effects."""
    analysis = checked.fitted.analysis
    if clear := [
        small
        for small in analysis.small_effects
        if small.remainder.component.z >= CLEAR_Z
    ]:
        _warn_of_unknown_bias(checked, max(len(small.indices) for small in clear))
    elif not analysis.joint and analysis.data.columns.n_columns >= FEWEST_COLUMNS:
        _warn_of_residual_bias(checked)
