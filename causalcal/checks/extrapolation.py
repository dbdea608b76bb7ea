"""The warning for outcome fits that predict far outside the outcome's range."""

from bisect import bisect

import numpy as np

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.design.dataset import Dataset
from causalcal.design.matrix import Design
from causalcal.design.terms.factors import Factor, quoted
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimate
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.pair import Pair
from causalcal.notes import EffectName, Name, Notes, Text
from causalcal.scale import ends_within, rows_of_largest

# In standard errors of the estimate without those predictions, which inflate its own.
_LEAST_SHIFT = 1.0
_ROWS_TO_BLAME = 20


def _clipped(fitted: FittedAnalysis, pair: Pair) -> Floats:
    """The predictions, held to the range of the response."""
    return np.clip(pair.predicted, *fitted.analysis.responses[pair.plan.response].ends)


def _within_range(fitted: FittedAnalysis, mean: Mean) -> Estimate:
    carried = []
    for pair in fitted.pairs_of(mean):
        predicted = _clipped(fitted, pair)
        residuals = pair.rows.outcome - predicted
        carried.append(pair.base * predicted + pair.odds * residuals + pair.hc3.shift)
    return fitted.mean_from(mean, carried)


def _factors_of(design: Design, column: int) -> list[Factor]:
    encoder, known = design.encoder, len(design.encoder.recipes)
    if column >= known:
        places = [piece.covariate for piece in encoder.added[column - known]]
    else:
        starts = [block.start for block in encoder.blocks]
        rows = filter(None, encoder.recipes[column].tolist())
        places = [encoder.blocks[bisect(starts, row) - 1].factor for row in rows]
    encodings = [encoder.encodings[place] for place in dict.fromkeys(places)]
    return [e.factor for e in [e for e in encodings if e.levels is None] or encodings]


def _blamed(data: Dataset, pair: Pair, excess: Floats) -> list[Factor]:
    """The covariates of the column that pushes the worst predictions out furthest."""
    solved = pair.outcome.solved
    fit = solved.task.with_offset(solved.fit)
    # A bend of the score is no one covariate's.
    in_design = fit.indices < data.columns.n_columns
    indices, slopes = fit.indices[in_design], fit.coefficients[1:][in_design]
    pull = data.sampling.weights * pair.base * excess
    rows = np.sort(rows_of_largest(np.abs(pull), _ROWS_TO_BLAME))
    pushes = slopes * (data.columns.columns(indices, rows)[1:] @ pull[rows])
    return _factors_of(data.design, indices[pushes.argmax()]) if len(indices) else []


def _logarithm(data: Dataset, factor: Factor) -> str | None:
    """The code for a covariate's logarithm, if it is a plain column that has one."""
    column = data.specification.table[factor.columns[0]].take(data.rows)
    if factor.code or column.kind not in ("number", "integer"):
        return None
    least, name = np.nanmin(column.floats()), quoted(column.name)
    if least < 0:
        return None
    return f"np.log({name})" if least > 0 else f"np.log1p({name})"


def _furthest_out(predicted: Floats, excess: Floats) -> float:
    return ends_within(predicted, np.abs(excess) == np.abs(excess).max())[1]


def warn_of_extrapolation(fitted: FittedAnalysis, adaptive: bool, notes: Notes) -> None:
    data, sampling = fitted.analysis.data, fitted.analysis.sampling
    excesses = [
        (p.base > 0) * (p.predicted - _clipped(fitted, p)) for p in fitted.pairs
    ]
    sizes = [
        sampling.weights @ np.abs(pair.base * excess)
        for pair, excess in zip(fitted.pairs, excesses, strict=True)
    ]
    worst = int(np.argmax(sizes))
    pair, excess = fitted.pairs[worst], excesses[worst]
    if not sizes[worst]:
        return
    usual = fitted.effects(fitted.augmented)
    within = fitted.effects(lambda mean: _within_range(fitted, mean))
    rounding, moves = 1e-9 * np.abs(pair.rows.outcome).max(), []
    for name in fitted.analysis.question.headline:
        shift = usual[name].value - within[name].value
        if (
            abs(shift)
            > _LEAST_SHIFT * sampling.std_err(within[name].influence)
            > rounding
        ):
            moves.append(Text("the ", EffectName(name), f" by {amount(shift, 3, '+')}"))
    if not moves or not (factors := _blamed(data, pair, excess)):
        return
    if logs := [code for factor in factors if (code := _logarithm(data, factor))]:
        cure = f"If it has a long tail, use its logarithm, as in {logs[0]}"
    else:
        cure = (
            "Look for extreme values there, and use a transform such as the logarithm"
        )
    cure += "." if adaptive else ", or use fit_adaptive()."
    notes.warn(
        "extrapolation",
        "By extrapolating in {columns}, {fit} predicts outside the range of the outcome in "
        "{rows:row}, as far as {furthest}. That moves {moves}, so do not trust the result.",
        cure,
        columns=[Name(factor.name) for factor in factors],
        fit=pair.outcome.solved.task.subject,
        rows=(excess != 0).sum(),
        furthest=amount(_furthest_out(pair.predicted, excess), 3),
        moves=moves,
    )
