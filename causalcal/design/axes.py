"""How the columns of a basis change along one covariate, at the points of a curve."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal._types import Bools, Floats
from causalcal.data.table import Table
from causalcal.design.basis import Basis
from causalcal.design.covariate_group import Coded
from causalcal.design.covariates import Covariate
from causalcal.design.encoder import Encoder
from causalcal.design.terms.layout import Block
from causalcal.errors import InputError

# An axis has each value of a covariate with so few, or of a whole number with so many.
_FEW_VALUES, _MOST_WHOLE_NUMBERS = 12, 101
# Otherwise it has even steps, and more points if one of those holds this share of the rows.
_MOST_STEPS, _CROWDED = 80, 0.1
# The share of the rows at each end that an axis leaves out, and that is not usual.
_LEFT_OUT, _UNUSUAL = 0.01, 0.05


@dataclass(frozen=True)
class Axis:
    """Some values of one covariate. With `levels`, the `points` only number those."""

    name: str
    points: Floats
    levels: list[str] | None
    # By point, the mean of each column of the basis, had everyone that value.
    basis: Floats
    # The points between the 5th and the 95th percentile, and those that an arm hardly has.
    usual: Bools
    scarce: Bools
    # By arm, its rows nearest to each point.
    by_arm: Floats | None


def _rounded(value: float, step: float) -> float:
    return round(float(value), -math.floor(math.log10(step))) + 0.0


def round_points(low: float, high: float, most: int) -> Floats:
    """Evenly spaced round numbers between those."""
    steps = 10.0 ** np.floor(np.log10((high - low) / most)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax((high - low) / steps < most + 1)]
    multiples = np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    return np.array([_rounded(step * multiple, step) for multiple in multiples])


def _grid(values: Floats, below: Floats, low: float, high: float) -> Floats:
    """`below` is the share of the rows up to each of the distinct values."""
    points = round_points(low, high, _MOST_STEPS)
    shares = np.append(0, below)[np.searchsorted(values, points)]
    if np.diff(shares, prepend=0, append=1).max() <= _CROWDED:
        return points
    wanted = np.linspace(_LEFT_OUT, 1 - _LEFT_OUT, 50)
    if len(quantiles := np.unique(values[np.searchsorted(below, wanted)])) < 2:
        return points
    gaps = np.diff(quantiles)
    steps = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1])) / 2
    crowded = steps < (points[1] - points[0]) / 2
    points = np.union1d(points, list(map(_rounded, quantiles[crowded], steps[crowded])))
    return points[(points >= values[0]) & (points <= values[-1])]


def _points(values: Floats, counts: Floats, labelled: bool) -> tuple[Floats, Bools]:
    """From the distinct values and their rows. Also which points are usual."""
    if labelled or len(values) == 2:
        return values, np.ones(len(values), dtype=bool)
    below = counts.cumsum() / counts.sum()
    shares = [_LEFT_OUT, _UNUSUAL, 1 - _UNUSUAL, 1 - _LEFT_OUT]
    low, *middle, high = values[np.searchsorted(below, shares)]
    if low == high or len(values) <= _FEW_VALUES:
        low, high = values[[0, -1]]
    points = values[(values >= low) & (values <= high)]
    if len(points) > (_FEW_VALUES if (points % 1).any() else _MOST_WHOLE_NUMBERS):
        points = _grid(values, below, low, high)
    usual = (points >= middle[0]) & (points <= middle[1])
    return points, usual | (usual.sum() < 2)


def _axis(
    covariate: Covariate,
    along: Floats,
    others: Floats,
    by_arm: Floats,
    evaluated: Callable[[Covariate, Floats], Floats | None],
) -> Axis | None:
    """Each column is a line of `along`, times a part whose mean is in `others`."""
    seen = ~covariate.missing
    values, first, places = np.unique(
        covariate.values[seen].astype(float), return_index=True, return_inverse=True
    )
    along, labels = along[:, seen], covariate.levels
    if len(values) < 2 or not np.allclose(along, along[:, first[places]]):
        return None
    rows = np.array([np.bincount(places, arm[seen]) for arm in by_arm], dtype=float)
    points, usual = _points(values, rows[0] + rows[1], labels is not None)
    lines = None if np.isin(points, values).all() else evaluated(covariate, points)
    if lines is None:
        lines = np.array([np.interp(points, values, line[first]) for line in along])
    inside = (values >= points[0]) & (values <= points[-1])
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, values)
    rows = np.array([np.bincount(nearest, arm * inside, len(points)) for arm in rows])
    levels = None
    if labels is not None or len(values) == 2:
        levels = [str(labels[int(v)]) if labels else amount(v) for v in points]
        points = np.arange(len(points), dtype=float)
    none = np.zeros_like(usual)
    return Axis(covariate.name, points, levels, lines.T * others, usual, none, rows)


def _candidates(factors: list[Coded]) -> Iterator[Covariate]:
    """What these factors, which read the same columns, may be a function of."""
    for factor in sorted(factors, key=lambda factor: factor.value.numbers is None):
        of_one = len(factor.encoding.factor.columns) == 1
        if len(found := factor.measured if of_one else factor.covariates) == 1:
            yield found[0].at(slice(None))


def _evaluated(
    basis: Basis,
    encoder: Encoder,
    blocks: list[Block],
    covariate: Covariate,
    points: Floats,
) -> Floats | None:
    """The columns at new values of the covariate, unless the code cannot be run on those."""
    encodings = [encoder.encodings[block.factor] for block in blocks]
    if all(e.rowwise and e.factor.columns == [covariate.name] for e in encodings):
        table = Table(pd.DataFrame({covariate.name: points}))
        with suppress(InputError):
            lines = basis.columns(
                basis.base_for(encoder, table, encoder.outside, blocks)
            )
            return lines if np.isfinite(lines).all() else None
    return None


def axes_of(
    basis: Basis,
    encoder: Encoder,
    coded: Sequence[Coded],
    mass: Floats,
    by_arm: Floats,
) -> Iterator[Axis]:
    """One for each covariate that can change while the others stay as they are.

    `mass` is each stored row's share of the population. `by_arm` has its people in each arm,
    and any further lines of that are summed by point too.
    """
    base = basis.base_in(coded, len(mass))
    by_columns = defaultdict[frozenset[str], list[Block]](list)
    for block in basis.blocks:
        by_columns[frozenset(coded[block.factor].encoding.factor.columns)].append(block)
    for columns, blocks in by_columns.items():
        if any(columns & other for other in by_columns if other != columns):
            continue
        moves = np.zeros((len(base), 1), dtype=bool)
        for block in blocks:
            moves[block.start : block.stop] = True
        along = basis.columns(np.where(moves, base, 1))
        others = basis.columns(np.where(moves, 1, base)) @ mass
        evaluated = partial(_evaluated, basis, encoder, blocks)
        for covariate in _candidates([coded[block.factor] for block in blocks]):
            if axis := _axis(covariate, along, others, by_arm, evaluated):
                yield axis
                break
