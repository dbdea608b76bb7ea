"""The columns that an effect is projected on, and how they change along one covariate."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._digits import amount
from causalcal._types import Bools, Floats, Ints
from causalcal.data.table import Table
from causalcal.design.covariate_group import Coded
from causalcal.design.covariates import Covariate
from causalcal.design.dataset import Dataset
from causalcal.design.encoder import Encoder
from causalcal.design.terms.factors import Outside
from causalcal.design.terms.layout import Block, lay_out

# An axis has each value of a covariate with so few, or of a whole number with so many.
_FEW_VALUES, _MOST_WHOLE_NUMBERS = 12, 101
_MOST_POINTS = 80
# The share of the rows at each end that an axis leaves out, and that is not usual.
_LEFT_OUT, _UNUSUAL = 0.01, 0.05


@dataclass(frozen=True)
class Basis:
    """As a `Layout`, with the intercept first. `Block.factor` is a place in the encodings."""

    names: list[str]
    blocks: list[Block]
    recipes: Ints

    @classmethod
    def of(cls, data: Dataset) -> "Basis":
        """It is coded as a formula of its own, whatever else the design has."""
        outlines, terms = data.stored.covariates.outlines, data.specification.along
        used = {number: outlines[number] for term in terms for number in term}
        layout = lay_out(
            terms,
            {number: outline.encoding.factor.name for number, outline in used.items()},
            {number: outline.value for number, outline in used.items()},
            0,
        )
        order = list(outlines)
        blocks = [replace(b, factor=order.index(b.factor)) for b in layout.blocks]
        recipes = np.pad(layout.recipes, ((1, 0), (0, 0)))
        return cls(["Intercept", *layout.names], blocks, recipes)

    def columns(self, base: Floats) -> Floats:
        """A line for each, from the coded factors."""
        return np.array([base[recipe].prod(axis=0) for recipe in self.recipes])

    def base_in(self, coded: Sequence[Coded], size: int) -> Floats:
        """The coded factors, on the rows as they are stored."""
        base = [np.ones(size)]
        for block in self.blocks:
            factor = coded[block.factor]
            for place in range(block.stop - block.start):
                line = factor.encoding.row(block, factor.value, place)
                base.append(factor.support.spread(line) if factor.support else line)
        return np.array(base)

    def base_for(
        self, encoder: Encoder, table: Table, names: Mapping[str, Any], given: bool
    ) -> Floats:
        """The same for new rows. `names` and `given` are as in `outside_values`."""
        used = {block.factor: encoder.encodings[block.factor] for block in self.blocks}
        of_these = replace(encoder, encodings=list(used.values()))
        outside = Outside(of_these.outside_values(names, given))
        base = np.ones((self.blocks[-1].stop if used else 1, len(table.index)))
        for block in self.blocks:
            encoding = used[block.factor]
            value = encoding.evaluate(table, outside)
            encoding.write(block, value, base[block.start : block.stop])
        return base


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


def round_points(low: float, high: float, most: int) -> Floats:
    """Evenly spaced round numbers between those."""
    steps = 10.0 ** np.floor(np.log10((high - low) / most)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax((high - low) / steps < most + 1)]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def _candidates(factors: list[Coded]) -> Iterator[Covariate]:
    """What these factors, which read the same columns, may be a function of."""
    for factor in sorted(factors, key=lambda factor: factor.value.numbers is None):
        of_one = len(factor.encoding.factor.columns) == 1
        if len(found := factor.measured if of_one else factor.covariates) == 1:
            yield found[0].at(slice(None))


def _points(values: Floats, counts: Floats, labelled: bool) -> tuple[Floats, Bools]:
    """From the distinct values and their rows. Also which points are usual."""
    if labelled or len(values) == 2:
        return values, np.ones(len(values), dtype=bool)
    shares = [_LEFT_OUT, _UNUSUAL, 1 - _UNUSUAL, 1 - _LEFT_OUT]
    low, *middle, high = values[np.searchsorted(counts.cumsum() / counts.sum(), shares)]
    if low == high or len(values) <= _FEW_VALUES:
        low, high = values[[0, -1]]
    points = values[(values >= low) & (values <= high)]
    if len(points) > (_FEW_VALUES if (points % 1).any() else _MOST_WHOLE_NUMBERS):
        points = round_points(low, high, _MOST_POINTS)
    usual = (points >= middle[0]) & (points <= middle[1])
    return points, usual | (usual.sum() < 2)


def _axis(
    covariate: Covariate, along: Floats, others: Floats, by_arm: Floats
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
    basis = np.transpose([np.interp(points, values, line[first]) for line in along])
    inside = (values >= points[0]) & (values <= points[-1])
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, values)
    rows = np.array([np.bincount(nearest, arm * inside, len(points)) for arm in rows])
    levels = None
    if labels is not None or len(values) == 2:
        levels = [str(labels[int(v)]) if labels else amount(v) for v in points]
        points = np.arange(len(points), dtype=float)
    none = np.zeros_like(usual)
    return Axis(covariate.name, points, levels, basis * others, usual, none, rows)


def axes_of(
    basis: Basis, base: Floats, coded: Sequence[Coded], mass: Floats, by_arm: Floats
) -> Iterator[Axis]:
    """One for each covariate that can change while the others stay as they are.

    `mass` is each stored row's share of the population. `by_arm` has its people in each arm,
    and any further lines of that are summed by point too.
    """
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
        for covariate in _candidates([coded[block.factor] for block in blocks]):
            if axis := _axis(covariate, along, others, by_arm):
                yield axis
                break
