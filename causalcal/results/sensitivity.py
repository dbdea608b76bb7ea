"""The tables about hidden confounding, from the rows that a result has kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.roles import RANGES
from causalcal.data.sampling import effective_size
from causalcal.errors import InputError, show
from causalcal.inference.analysis import is_binary
from causalcal.inference.bounds import Bound, Carried
from causalcal.inference.estimates import critical
from causalcal.notes import warn
from causalcal.storage.records import Record, WeightedGroup, required

METHODS = ("sensitivity", "tipping_point", "e_value", "benchmarks", "plot_sensitivity")
_STRONGEST, _FEWEST_IN_A_TAIL = 1e6, 5
# Where a tipping point is looked for, before it is narrowed down.
_SCAN = np.r_[np.geomspace(1, 10, 48), np.geomspace(12, _STRONGEST, 30)]


def _outcome_of(record: Record) -> tuple[Floats, tuple[float, float], bool]:
    """Its values, with 0 for the lost, its limits, and whether it takes only those two.

    The bounds of a 0/1 outcome are linear in it. So a pseudo-outcome can stand for one.
    """
    analysis = required(record.analysis)
    outcome = required(analysis.outcome, "each row's outcome")
    if record.survival:
        return outcome, RANGES["binomial"], True
    binary = analysis.family == "binomial" and is_binary(outcome)
    return np.nan_to_num(outcome), RANGES[analysis.family], binary


def _upper_bound(record: Record, compared: list[WeightedGroup], sign: int) -> Bound:
    """That of the difference of two groups' means, times `sign`.

    An arm's own lost rows are missing at random, so no confounder stands between.
    """
    rows, (outcome, limits, binary) = required(record.data.rows), _outcome_of(record)
    group, weights = required(rows.group), rows.sampling.weights
    pairs = {
        (pair.propensity.source, pair.propensity.target): pair
        for pair in required(record.analysis).pairs
    }
    known, parts = np.zeros_like(outcome), []
    for side, mean in zip((sign, -sign), compared[::-1], strict=True):
        known += side * outcome * (group == mean.source) * (mean.source in mean.over)
        for other in (other for other in mean.over if other != mean.source):
            pair, target = pairs[mean.source, other], 1.0 * (group == other)
            part = Carried(
                outcome,
                required(pair.outcome.fitted),
                required(pair.propensity.odds),
                target,
                np.zeros_like(outcome) if pair.correction is None else pair.correction,
                weights,
                limits,
                binary,
            )
            known += side * pair.shift
            if other in record.data.groups_of(mean.source):
                known += side * part.upper(1.0)[1]
            else:
                # Less the mean of Y is the mean of 1 - Y, less 1.
                parts.append(part if side > 0 else part.reversed())
                known -= target * (side < 0)
    base = sum((1.0 * (group == k) for k in compared[0].over), np.zeros_like(outcome))
    return Bound(known, parts, base, rows.sampling)


def _overlap_bound(record: Record, sign: int) -> Bound:
    """That of the ATO times `sign`, in the population that the fitted score defines.

    With p the probability of being in an arm, the share 1 - p of that population is not seen
    in it. That part of phi is bounded, and the rest is known.
    """
    rows, (outcome, limits, binary) = required(record.data.rows), _outcome_of(record)
    weights, known, parts = rows.sampling.weights, np.zeros_like(outcome), []
    for side, pair in zip((-sign, sign), required(record.analysis).pairs, strict=True):
        arm, treated = pair.propensity.source, required(pair.propensity.fitted)
        p, source = treated if arm else 1 - treated, rows.group == arm
        predicted, base = required(pair.outcome.fitted), (source - p) ** 2
        # The mean of p (1 - p)^2, with the first-order term for an error in p.
        unseen = p * (1 - p) ** 2 + (source - p) * (1 - p) * (1 - 3 * p)
        whole = np.zeros_like(outcome) if pair.correction is None else pair.correction
        correction = whole * (1 - p) - weights @ (whole * (1 - p))
        odds = source * (1 - p) ** 2
        part = Carried(
            outcome, predicted, odds, unseen, correction, weights, limits, binary
        )
        seen = (base - unseen) * predicted + source * p * (1 - p) * (
            outcome - predicted
        )
        known += side * (seen + whole - correction + pair.shift) - unseen * (side < 0)
        parts.append(part if side > 0 else part.reversed())
    return Bound(known, parts, base, rows.sampling)


class Bounds:
    """Both bounds on one effect."""

    def __init__(
        self, record: Record, effect: str, compared: list[WeightedGroup], df: float
    ) -> None:
        self.effect, self._df = effect, df
        analysis, outcome = required(record.analysis), required(record.analysis).outcome
        is_linear = analysis.family == "gaussian" and not record.survival
        if is_linear and outcome is not None and is_binary(outcome):
            warn(
                "gaussian_bounds",
                "The outcome is 0/1, but its family is Gaussian, so these bounds are too wide "
                "and may pass 1.",
                "Fit with family='binomial'.",
            )
        sides = {
            sign: _overlap_bound(record, sign)
            if analysis.in_overlap
            else _upper_bound(record, compared, sign)
            for sign in (-1, 1)
        }
        bias_variance = required(record.effects).bias_variance.get(effect, 0.0)
        self._sides = {
            sign: replace(side, bias_variance=bias_variance)
            for sign, side in sides.items()
        }

    def table(self, strengths: Any, alpha: float) -> pd.DataFrame:
        values = np.atleast_1d(np.asarray(strengths))
        errors = critical(alpha, self._df)
        numeric = values.ndim == 1 and len(values) and values.dtype.kind in "iuf"
        if not (numeric and np.all((values >= 1) & (values <= _STRONGEST))):
            raise InputError(
                f"strengths must be numbers from 1 to {_STRONGEST:,.0f}, not "
                f"{show(strengths)}. "
                "Each is a factor on the odds of treatment in either direction, so for one "
                "below 1 give its inverse."
            )
        self._warn_past_the_data(values.max())
        # On the way, so that a strength's row hardly depends on what else is asked for.
        distinct = np.union1d(values.astype(float), _SCAN[values.max() > _SCAN])
        places = np.searchsorted(distinct, values)
        columns = {}
        for name, sign in (("lower", -1), ("upper", 1)):
            bound, error = np.array([self._sides[sign].at(at) for at in distinct]).T
            # Limits on the outcome, and errors that jump, must not narrow either one.
            columns[name] = sign * np.maximum.accumulate(bound)
            columns[f"ci_{name}"] = sign * np.maximum.accumulate(bound + errors * error)
        table = pd.DataFrame(columns, pd.Index(distinct, name="strength"))
        return table[["lower", "upper", "ci_lower", "ci_upper"]].iloc[places]

    def tipping_point(self, alpha: float) -> pd.Series:
        points = self.crossings(alpha)
        self._warn_past_the_data(points["estimate"])
        return points

    def crossings(self, alpha: float) -> pd.Series:
        """The tipping points, whether or not they are within `reach`."""
        side = min(self._sides.values(), key=lambda bound: bound.at(1.0)[0])

        def crossing(reach: float) -> float:
            return _first_crossing(lambda at: float(np.dot(side.at(at), (1, reach))))

        points = {
            "estimate": crossing(0),
            "interval": crossing(critical(alpha, self._df)),
        }
        return pd.Series(points, name="tipping_point")

    @property
    def reach(self) -> float:
        """The largest strength that the data support.

        A bound rests on the 1 / (1 + L) of an arm's weight that has the largest residuals.
        """
        parts = [part for part in self._sides[1].parts if not part.binary]
        sizes = [effective_size(part.weights * part.odds) for part in parts]
        return max(min(sizes, default=np.inf) / _FEWEST_IN_A_TAIL - 1, 1)

    def _warn_past_the_data(self, strength: float) -> None:
        if strength > (most := self.reach):
            warn(
                "bounds_past_the_data",
                "Above a strength of {reach:.3g}, the bounds rest on fewer than {rows} rows in "
                "the outcome's tails, and are too narrow.",
                "Do not report them, or a tipping point, beyond that.",
                reach=most,
                rows=_FEWEST_IN_A_TAIL,
            )


def _first_crossing(height: Callable[[float], float]) -> float:
    from scipy.optimize import brentq

    for place, strength in enumerate(_SCAN):
        if height(strength) >= 0:
            return (
                float(brentq(height, _SCAN[place - 1], strength, xtol=1e-10))
                if place
                else 1.0
            )
    return np.inf


def e_value(ratio: pd.Series) -> pd.Series:
    """From a risk ratio's row of `effects`."""
    nearest = np.clip(1, ratio["ci_lower"], ratio["ci_upper"])
    ratios = pd.Series(
        {"estimate": ratio["estimate"], "interval": nearest}, name="e_value"
    )
    ratios = np.maximum(ratios, 1 / ratios)
    return ratios + np.sqrt(ratios * (ratios - 1))
