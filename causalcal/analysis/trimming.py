"""Choose the rows whose propensity score is too extreme, and say who they are."""

from typing import Any

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.analysis.options import Options
from causalcal.analysis.single_fit import ordinary_score
from causalcal.checks.differences import differences
from causalcal.checks.poor_overlap import refuse_separation
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, plural
from causalcal.inference.analysis import Groups
from causalcal.notes import Code, Notes
from causalcal.scale import with_counts

_FEWEST_LEFT = 5


def optimal_cut(score: Floats, weights: Floats, upper_only: bool) -> float:
    """The rule of Crump, Hotz, Imbens and Mitnik (2009), or 0 if no row is extreme enough.

    A row goes if it adds more than twice as much to the variance as the mean of those that
    stay. For the effect on the treated, these are the treated's scores.
    """
    return with_counts(_optimal_cut, score, weights, upper_only)


def _optimal_cut(
    counts: Any, score: Floats, weights: Floats, upper_only: bool
) -> float:
    spread = 1 - score if upper_only else score * (1 - score)
    order = np.argsort(-spread)
    costs, weights = 1 / np.maximum(spread[order], 1e-300), (weights * counts)[order]
    limits = 2 * np.cumsum(weights * costs) / np.cumsum(weights)
    last = np.flatnonzero(costs <= limits)[-1]
    if last == len(costs) - 1:
        return 0.0
    if upper_only:
        return float(1 / limits[last])
    return float(0.5 - np.sqrt(0.25 - 1 / limits[last]))


def _extreme(
    score: Floats,
    arms: Groups,
    weights: Floats,
    estimand: str | None,
    trim: float | str | None,
) -> tuple[Bools, str]:
    """The rows to leave out, and their scores in words.

    For the ATT only high scores go, since every treated row with a low one has controls. For
    the ATC only low ones do.
    """
    if isinstance(trim, float):
        cut = trim
    elif estimand in ("ATT", "ATC"):
        rows = arms.codes == (estimand == "ATT")
        chance = score if estimand == "ATT" else 1 - score
        cut = optimal_cut(chance[rows], weights[rows], upper_only=True)
    else:
        cut = optimal_cut(score, weights, upper_only=False)
    low, high = f"below {cut:.3g}", f"above {1 - cut:.3g}"
    if estimand == "ATT":
        return score > 1 - cut, high
    if estimand == "ATC":
        return score < cut, low
    return (score < cut) | (score > 1 - cut), f"{low} or {high}"


def rows_to_trim(
    data: Dataset, arms: Groups, estimand: str | None, options: Options, notes: Notes
) -> Bools:
    if estimand == "ATO":
        raise InputError(
            "trim does not serve the ATO, whose weights already leave out those who could "
            "have had only one treatment. Leave out trim, or ask for the ATE or the ATT."
        )
    refuse_separation(data, arms)
    solved = ordinary_score(data, arms, options)
    if not solved.fit.converged:
        notes.warn(
            "trimming_not_converged",
            "The propensity score for trimming did not converge, so it may have chosen the "
            "rows poorly.",
            "Look for extreme values, and at plot_overlap().",
        )
    score = solved.fitted
    trimmed, where = _extreme(
        score, arms, data.sampling.weights, estimand, options.trim
    )
    trim = Code(f"trim={options.trim!r}", "Trimming")
    if not trimmed.any():
        nothing = "{trim} left out no row: no score is extreme enough."
        notes.add("nothing_trimmed", nothing, trim=trim)
        return trimmed
    _check_remaining(arms, trimmed, score, options)
    counts = [
        f"{np.sum(trimmed & rows):,} of {plural(rows.sum(), 'row')} of {phrase}"
        for phrase, rows in arms.by_phrase.items()
    ]
    notes.add(
        "trimmed",
        "{trim} left out the rows with a propensity score {where}: {counts}. The effects are "
        "for those who remain, and the intervals take that choice as given.",
        "Report it.",
        trim=trim,
        where=where,
        counts=counts[::-1],
    )
    for phrase, rows in reversed(arms.by_phrase.items()):
        if marks := differences(data, rows & trimmed, rows & ~trimmed):
            notes.add(
                "trimmed_differ",
                "In {arm}, those left out differ from those who remain most in {marks}.",
                arm=phrase,
                marks=marks,
            )
    return trimmed


def _check_remaining(
    arms: Groups, trimmed: Bools, score: Floats, options: Options
) -> None:
    for phrase, rows in arms.by_phrase.items():
        if (left := int(np.sum(rows & ~trimmed))) < min(_FEWEST_LEFT, rows.sum()):
            other = (
                ""
                if options.trim == "optimal"
                else "a smaller trim, trim='optimal', or "
            )
            raise InputError(
                f"trim={options.trim!r} leaves {plural(left, 'row')} of {phrase}, whose "
                f"propensity scores go from {score[rows].min():.3g} to "
                f"{score[rows].max():.3g}. Use {other}estimand='ATO' without trim."
            )
