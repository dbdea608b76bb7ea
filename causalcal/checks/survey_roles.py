"""Weights and strata that are not a survey's, and so do not do what was meant."""

import re

import numpy as np
from scipy.special import chdtrc

from causalcal._types import Floats
from causalcal.data.columns import Column
from causalcal.data.roles import read_weights
from causalcal.data.sampling import effective_size
from causalcal.design.dataset import Dataset
from causalcal.inference.analysis import Groups
from causalcal.scale import on_whole

_PROBABILITY = re.compile(r"prob|^pi[k_]|^pi$|^p_?(sel|incl|samp)|incl|fraction", re.I)
_INVERSE = re.compile(r"inv|weight|wt|^w_|_w$", re.I)
# A column counts if it differs by so many standard errors without the weights. Those have
# balanced the arms if they leave under the share of that, and its fall has the last z.
_UNEQUAL, _LEFT, _LEAST_Z = 4.0, 0.3, 3.0
_CHANCE = 1e-3


def _differences(
    data: Dataset, weights: Floats, member: Floats
) -> tuple[Floats, float]:
    """By column, an arm's standardized mean less that of the others, and its standard error."""
    inside, outside = weights * member, weights * (1 - member)
    contrast = inside / inside.sum() - outside / outside.sum()
    error = np.sqrt(1 / effective_size(inside) + 1 / effective_size(outside))
    return data.columns.gradient(contrast), float(error)


def _balance_already(data: Dataset, member: Floats) -> tuple[float, float] | None:
    """The largest difference without the weights, and with them, if they remove most of it."""
    weights = data.sampling.weights
    plain, error = _differences(data, np.ones_like(weights), member)
    if not (unequal := np.abs(plain) > _UNEQUAL * error).any():
        return None
    weighted, error = _differences(data, weights, member)
    plain, weighted = plain[unequal], weighted[unequal]
    left, size = weighted @ plain / (plain @ plain), np.linalg.norm(plain)
    if abs(left) > _LEFT or (1 - left) * size < _LEAST_Z * error:
        return None
    worst = np.abs(plain).argmax()
    return abs(plain[worst]), abs(weighted[worst])


def _are_fractions(column: Column) -> bool:
    values = read_weights(column, "weights")
    return bool(values.max() <= 1 and values.sum() > 2 and np.ptp(values) > 0)


def warn_of_weights(data: Dataset, arms: Groups) -> None:
    if "weights" not in data.specification.roles:
        return
    name = (column := data.role("weights")).name
    is_named_so = _PROBABILITY.search(name) and not _INVERSE.search(name)
    if is_named_so and on_whole(_are_fractions, column):
        data.notes.warn(
            "probabilities_as_weights",
            "The weights {column!r} look like probabilities of selection. A sampling weight is "
            "the inverse of that, so the estimate may describe the wrong population.",
            f"If so, write weights=1 / data[{name!r}].",
            column=name,
        )
    compared = range(len(arms.names)) if len(arms.names) > 2 else [1]
    each = (_balance_already(data, arms.indicator(arm)) for arm in compared)
    if data.design.names and (found := next(filter(None, each), None)):
        data.notes.warn(
            "weighted_already",
            "The weights {column!r} already balance the arms, as propensity or matching "
            "weights do: a standardized difference of {plain:.2f} becomes {weighted:.2f}. They "
            "are taken as sampling weights, so an effect on the treated is not for the real "
            "treated, and the balance before weighting is not that of the data.",
            "Leave out weights=, or give only the survey's own. The fit does its own "
            "weighting.",
            column=name,
            plain=found[0],
            weighted=found[1],
        )


def warn_of_blocks(data: Dataset, arms: Groups) -> None:
    """Strata without weights or clusters are more likely a trial's blocks than a survey's."""
    spec, stratum = data.specification, data.sampling.stratum
    if stratum is None or {"weights", "cluster", "randomized"} & spec.roles.keys():
        return
    name = spec.roles["strata"].name
    if any(name in factor.columns for factor in spec.factors.values()):
        return
    rows = np.array(
        [np.bincount(stratum, arms.indicator(k)) for k in range(len(arms.names))]
    )
    rows = rows[:, rows.any(axis=0)]
    expected = np.outer(rows.sum(axis=1), rows.sum(axis=0)) / rows.sum()
    df = (len(rows) - 1) * (rows.shape[1] - 1)
    differ = df > 0 and chdtrc(df, np.sum((rows - expected) ** 2 / expected)) < _CHANCE
    harm = " The arms' shares differ between them, so the estimate may be confounded."
    data.notes.add(
        "strata_not_adjusted",
        "The strata {column!r} enter only the standard errors, as a survey's do, and are not "
        "adjusted for." + harm * bool(differ),
        f"For a trial's blocks, write keep='C({name})'.",
        severity="doubt" if differ else "remark",
        column=name,
    )
