"""The tables about hidden confounding, from the rows that a result has kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal.data.roles import RANGES
from causalcal.data.sampling import effective_size
from causalcal.errors import InputError, show
from causalcal.inference.analysis import is_binary
from causalcal.inference.bounds import Bound, Carried
from causalcal.inference.estimands import two_arm_effects
from causalcal.inference.estimates import critical
from causalcal.notes import warn
from causalcal.storage.records import AnalysisRecord, RowData, required

METHODS = ("sensitivity", "tipping_point", "e_value", "benchmarks", "plot_sensitivity")
_STRONGEST, _FEWEST_IN_A_TAIL = 1e6, 5
# Where a tipping point is looked for, before it is narrowed down.
_SCAN = np.r_[np.geomspace(1, 10, 48), np.geomspace(12, _STRONGEST, 30)]


def _upper_bound(
    rows: RowData, record: AnalysisRecord, effect: str, sign: int
) -> Bound:
    """That of the effect times `sign`."""
    outcome = required(record.outcome, "each row's outcome")
    group, weights = required(rows.group), rows.sampling.weights
    binary = record.family == "binomial" and is_binary(outcome)
    pairs = {pair.propensity.source: pair for pair in record.pairs}
    means, known, parts = two_arm_effects()[effect].means, np.zeros_like(outcome), []
    for side, mean in zip((sign, -sign), means, strict=True):
        known += side * outcome * (group == mean.source) * (mean.source in mean.over)
        if mean.targets:
            pair, target = pairs[mean.source], 1.0 * (group != mean.source)
            part = Carried(
                outcome,
                required(pair.outcome.fitted),
                required(pair.propensity.odds),
                target,
                np.zeros_like(outcome) if pair.correction is None else pair.correction,
                weights,
                RANGES[record.family],
                binary,
            )
            # Less the mean of Y is the mean of 1 - Y, less 1.
            parts.append(part if side > 0 else part.reversed())
            known += side * pair.shift - target * (side < 0)
    base = np.isin(group, means[0].over).astype(float)
    return Bound(known, parts, base, rows.sampling)


def _overlap_bound(rows: RowData, record: AnalysisRecord, sign: int) -> Bound:
    """That of the ATO times `sign`, in the population that the fitted score defines.

    With p the probability of being in an arm, the share 1 - p of that population is not seen
    in it. That part of phi is bounded, and the rest is known.
    """
    outcome = required(record.outcome, "each row's outcome")
    weights, known, parts = rows.sampling.weights, np.zeros_like(outcome), []
    binary = record.family == "binomial" and is_binary(outcome)
    for side, pair in zip((-sign, sign), record.pairs, strict=True):
        arm, treated = pair.propensity.source, required(pair.propensity.fitted)
        p, source = treated if arm else 1 - treated, rows.group == arm
        predicted, base = required(pair.outcome.fitted), (source - p) ** 2
        # The mean of p (1 - p)^2, with the first-order term for an error in p.
        unseen = p * (1 - p) ** 2 + (source - p) * (1 - p) * (1 - 3 * p)
        whole = np.zeros_like(outcome) if pair.correction is None else pair.correction
        correction = whole * (1 - p) - weights @ (whole * (1 - p))
        odds, limits = source * (1 - p) ** 2, RANGES[record.family]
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
        self,
        rows: RowData,
        record: AnalysisRecord,
        effect: str,
        df: float,
        bias_variance: float,
    ) -> None:
        self.effect, self._df = effect, df
        if (
            record.family == "gaussian"
            and record.outcome is not None
            and is_binary(record.outcome)
        ):
            warn(
                "gaussian_bounds",
                "The outcome is 0/1, but its family is Gaussian, so these bounds are too wide "
                "and may pass 1.",
                "Fit with family='binomial'.",
            )
        sides = {
            sign: _overlap_bound(rows, record, sign)
            if effect == "ATO"
            else _upper_bound(rows, record, effect, sign)
            for sign in (-1, 1)
        }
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
