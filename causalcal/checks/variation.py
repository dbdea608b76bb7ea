"""Where the data say little of how an effect varies."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from causalcal._digits import amount
from causalcal._types import Bools, Floats
from causalcal.data.table import Table
from causalcal.design.axes import Axis
from causalcal.design.covariates import Covariate
from causalcal.errors import InputError, OverlapWarning
from causalcal.inference.analysis import Groups
from causalcal.notes import Level, Notes, warn
from causalcal.solvers.lasso.losses import BINOMIAL, Family

# A level needs so many rows of each arm.
_FEWEST_ROWS = 3
# Each usual point needs to be worth so many clusters of equal weight.
_FEW_CLUSTERS = 4.5
# A stretch lacks an arm that has at most this share of it, or one row. The stretch must have
# a tenth of all rows, within these limits, and enough to expect ten rows of the arm.
_MOST_SHARE, _STRETCH, _LEAST_EXPECTED = 0.01, (50, 100), 10
_TO_COMPARE = (
    "Leave that part out with subset= or trim=. With estimand='ATO' it counts little."
)


def _lacking(of_arm: Floats, of_all: Floats) -> Bools:
    """The points in any stretch of consecutive ones that lacks an arm."""
    sums = np.pad(np.cumsum([of_arm, of_all], axis=1), ((0, 0), (1, 0)))
    found, rows = sums[:, None, :] - sums[:, :, None]
    expected = rows * of_arm.sum() / of_all.sum()
    lacks = (
        (found <= np.maximum(_MOST_SHARE * rows, 1))
        & (rows >= np.clip(of_all.sum() / 10, *_STRETCH))
        & (expected >= _LEAST_EXPECTED + 5 * found)
    )
    inside = np.zeros(len(of_arm), dtype=bool)
    for start, stop in np.argwhere(lacks):
        inside[start:stop] = True
    return inside


def _values(axis: Axis, inside: Bools) -> list[Level] | list[str]:
    """Some levels, or the stretches that some points make."""
    if axis.levels:
        return [Level(axis.levels[k]) for k in np.flatnonzero(inside)]
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    ends = (axis.points[[start, stop - 1]] for start, stop in edges)
    return [" to ".join(amount(end, 6) for end in np.unique(both)) for both in ends]


def with_scarce_parts(axis: Axis, arms: Groups, notes: Notes) -> Axis:
    """Mark the points that lack an arm, and warn of them."""
    assert axis.by_arm is not None
    scarce = axis.scarce.copy()
    for arm, rows in enumerate(axis.by_arm):
        inside = (
            rows < _FEWEST_ROWS
            if axis.levels
            else _lacking(rows, axis.by_arm.sum(axis=0))
        )
        if not inside.any():
            continue
        scarce |= inside
        notes.warn(
            "curve_without_overlap",
            "Where {column!r} is {values}, {arm} has only {rows:row} of {whole}. The effect "
            "there is extrapolated, so do not trust it.",
            _TO_COMPARE,
            category=OverlapWarning,
            column=axis.name,
            values=_values(axis, inside),
            arm=arms.phrase(arm),
            rows=rows[inside].sum(),
            whole=int(axis.by_arm[:, inside].sum()),
        )
    return replace(axis, scarce=scarce)


def check_clusters(axis: Axis, shares: Floats, notes: Notes) -> None:
    """`shares` has each cluster's in the effect at each point."""
    effective = 1 / np.square(shares).sum(axis=1)
    if not (few := axis.usual & (effective < _FEW_CLUSTERS)).any():
        return
    if axis.levels and effective.min() < 1.01:
        raise InputError(
            f"Where {axis.name!r} is {axis.levels[effective.argmin()]}, the effect rests on "
            "one cluster, and has no standard error. Merge that level with another."
        )
    notes.warn(
        "curve_with_few_clusters",
        "Where {column!r} is {values}, the effect rests on as few as {clusters:.0f} clusters. "
        "Its interval is too narrow, so do not trust it, nor the test.",
        "Merge levels, or give the curve a simpler form.",
        column=axis.name,
        values=_values(axis, few),
        clusters=max(effective[few].min(), 1),
    )


def warn_of_constant_outcomes(
    axis: Axis, events: Floats, arms: Groups, family: Family, notes: Notes
) -> None:
    """`events` are by arm, as the axis's rows are."""
    if axis.levels is None or axis.by_arm is None or family.quadratic:
        return
    constant = (events == 0) | ((events == axis.by_arm) & (family is BINOMIAL))
    for arm, inside in enumerate(constant & ~axis.scarce):
        if inside.any():
            notes.warn(
                "level_without_events",
                "Where {column!r} is {values}, all of {arm} has the same outcome. The interval "
                "there is too narrow, so do not trust it, nor the test.",
                "Merge that level with another.",
                column=axis.name,
                values=_values(axis, inside),
                arm=arms.phrase(arm),
            )


def warn_of_scarce_fifths(fifths: list[Floats], arms: Groups, notes: Notes) -> None:
    for arm in (0, 1):
        member = arms.indicator(arm)
        for number, fifth in enumerate(fifths, start=1):
            rows, whole = fifth @ member, fifth.sum()
            least = max(2 * _FEWEST_ROWS, min(_MOST_SHARE, member.mean() / 5) * whole)
            if rows < least:
                notes.warn(
                    "fifth_without_overlap",
                    "In fifth {fifth}, {arm} has only {rows:row} of {whole}. The effect there "
                    "is extrapolated, so do not trust it, nor the test.",
                    "Leave out those who nearly always have one treatment, with trim=.",
                    category=OverlapWarning,
                    fifth=number,
                    arm=arms.phrase(arm),
                    rows=rows,
                    whole=int(whole),
                )


def rounded_range(covariate: Covariate) -> tuple[str, list[float]] | None:
    """Rounded outwards, so that neither end need be someone's own value."""
    seen = covariate.values[~covariate.missing]
    if covariate.levels is not None or not len(seen) or not np.ptp(seen):
        return None
    step = 10.0 ** math.floor(math.log10(np.ptp(seen)) - 1)
    low, high = math.floor(seen.min() / step), math.ceil(seen.max() / step)
    return covariate.name, [low * step, high * step]


def warn_beyond_the_data(
    table: Table, ranges: Mapping[str, list[float]], margin: float
) -> None:
    """The `margin` is a share of each range."""
    beyond, columns = np.zeros(len(table.index), dtype=bool), []
    for name, (low, high) in ranges.items():
        if name in table and name not in table.sparse:
            if (column := table[name]).kind not in ("number", "integer"):
                continue
            reach = (margin + 0.5 + 1e-9) * (high - low)
            if (outside := np.abs(column.floats() - (low + high) / 2) > reach).any():
                beyond |= outside
                columns.append(name)
    if columns:
        low, high = ranges[columns[0]]
        warn(
            "beyond_the_data",
            "The prediction for {rows:row} goes beyond the data, in {columns!r}. The fit saw "
            "{column!r} only from about {low} to {high}.",
            "Check the units, or leave those rows out.",
            rows=beyond.sum(),
            columns=columns,
            column=columns[0],
            low=low,
            high=high,
        )
