"""Covariates that together give the outcome, as a change's two measurements do."""

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.design.dataset import Dataset
from causalcal.scale import with_counts

_MOST_ROWS, _MOST_COLUMNS, _MOST_PARTS, _ROWS_FOR_A_PART = 500, 1000, 30, 10
# Of the variance that the best one leaves by itself, the most that they leave together.
_LEFT, _ROUNDING = 1e-3, 1e-12
_LEAST_GAIN, _FEWEST_VALUES = 0.03, 5
# A logarithm makes a sum of a product or a ratio, and after one of these shifts, of a
# relative change or a percentage.
_SHIFTS = 0, 1, 100


def _some_outcomes(_: object, outcome: Floats) -> tuple[list[int], list[float]]:
    """As lists, since an array would stay where the rows are."""
    rows = np.flatnonzero(~np.isnan(outcome))
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    return rows.tolist(), outcome[rows].tolist()


def _numbers(covariate: Covariate, rows: Ints) -> Floats | None:
    if (
        covariate.levels is not None
        or covariate.support
        or covariate.missing[rows].any()
    ):
        return None
    return covariate.values[rows]


def _summands(columns: Floats, outcome: Floats) -> list[int]:
    """By forward selection, some columns that leave almost nothing of the outcome."""
    rest, columns = (
        outcome - outcome.mean(),
        columns - columns.mean(axis=1, keepdims=True),
    )
    floor, total = _ROUNDING * np.sum(columns**2, axis=1), rest @ rest
    chosen, left = list[int](), [total]
    for _ in range(min(_MOST_PARTS, len(outcome) // _ROWS_FOR_A_PART)):
        sizes = np.sum(columns**2, axis=1)
        gains = (columns @ rest) ** 2 / np.where(sizes > floor, sizes, np.inf)
        best = int(gains.argmax())
        # The first of two alike measurements explains little of their difference.
        if (
            gains[best] <= _LEAST_GAIN * left[-1] * bool(chosen)
            or left[-1] < _ROUNDING * total
        ):
            break
        direction = columns[best] / np.sqrt(sizes[best])
        rest = rest - direction * (direction @ rest)
        columns = columns - np.outer(columns @ direction, direction)
        chosen.append(best)
        left.append(rest @ rest)
        if len(chosen) > 1 and left[-1] < _LEFT * left[1]:
            return chosen
    return []


def warn_of_parts(data: Dataset, outcome: Floats) -> None:
    store = data.stored.covariates
    rows, values = map(np.asarray, with_counts(_some_outcomes, outcome))
    if len(np.unique(values)) < _FEWEST_VALUES:
        return
    found = zip(store.metadata, store.each("covariates", _numbers, rows), strict=True)
    numbers = [(each.name, x) for each, x in found if x is not None][:_MOST_COLUMNS]
    positive = [(name, np.log(x)) for name, x in numbers if x.min() > 0]
    tries = [(numbers, values)]
    tries += [(positive, np.log(values + s)) for s in _SHIFTS if values.min() + s > 0]
    for named, target in tries:
        if len(named) > 1 and (
            parts := _summands(np.array([x for _, x in named]), target)
        ):
            names = [named[k][0] for k in sorted(parts)]
            data.notes.warn(
                "parts_give_outcome",
                "The covariates {columns!r:8} together give the outcome {outcome!r}, as the "
                "two measurements of a change do. Adjusting for them all removes any effect, "
                "and leaves an interval that is far too narrow.",
                "Leave out whichever were measured after the treatment began, as with "
                f"'. - {names[-1]}'.",
                columns=names,
                outcome=data.response.name,
            )
            return
