"""The warning, from the ordinary score, that much of a target has no one to compare with.

A penalized calibration can keep its weights tame by giving up balance, and so hide this.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Bools
from causalcal.analysis.folds import LEAVE_ONE_OUT
from causalcal.analysis.options import Options, adaptive_options
from causalcal.analysis.single_fit import ordinary_score
from causalcal.checks.differences import differences
from causalcal.design.dataset import Dataset
from causalcal.design.matrix import count_without_bends
from causalcal.errors import NoSolutionError, Notes, OverlapWarning, counted, joined
from causalcal.inference.analysis import Groups
from causalcal.inference.scarcity import (
    LEAST_SHARE,
    ScarceEnd,
    beyond_the_last_few,
    scarce_ends,
)
from causalcal.scale import sums_of
from causalcal.storage.records import Record, ScarceEnds, present

_WIDEST_GROWN = 1000
_PATIENCE = 2
_SUSPECT_DISTANCE = 0.2


def _is_suspect(record: Record, data: Dataset, arms: Groups) -> bool:
    """Whether the ordinary score is worth the time of fitting it."""
    analysis = present(record.analysis)
    count = count_without_bends(record.data.design)
    for groups in analysis.weightings.values():
        for group in groups:
            distance = np.abs(group.balance.after - group.balance.target)[:count]
            if distance.max(initial=0) > _SUSPECT_DISTANCE:
                return True
    treated = arms.codes == 1
    for pair in analysis.pairs:
        score = present(pair.propensity.fitted)
        low = beyond_the_last_few(score, treated)
        high = beyond_the_last_few(1 - score, ~treated)
        shares = _share(data, low, np.ones_like(treated)), _share(data, high, treated)
        if max(shares) >= LEAST_SHARE:
            return True
    return False


def warn_of_no_counterparts(
    record: Record, data: Dataset, arms: Groups, shown: Sequence[str], options: Options
) -> Record:
    """The record, with any warning among its notes, and the score that it is about.

    `shown` has the estimands that the user is given.
    """
    if "ATO" in shown or not _is_suspect(record, data, arms):
        return record
    notes = Notes(record.notes)
    quick = adaptive_options(2, LEAVE_ONE_OUT, 0, "HC3", options.settings.n_jobs, False)
    # A score without bends can miss the end, so the design is grown, for the treatment alone.
    narrow = len(data.design.names) <= _WIDEST_GROWN
    settings = replace(quick.settings, patience=_PATIENCE)
    quick = replace(quick, settings=settings, adaptive=narrow or options.adaptive)
    try:
        score = ordinary_score(data, arms, quick).fitted
    except NoSolutionError as error:
        notes.append(f"Overlap could not be judged from the propensity score. {error}")
        return replace(record, notes=list(notes))
    everyone, edges = np.ones_like(score, dtype=bool), {}
    targets = {
        0: {"ATE": everyone, "ATT": arms.codes == 1},
        1: {"ATE": everyone, "ATC": arms.codes == 0},
    }
    for arm, chance in enumerate((1 - score, score)):
        for end in scarce_ends(chance, arms.codes == arm, data.sampling.units):
            concerned = [
                name
                for name, rows in targets[arm].items()
                if name in shown and end.concerns(_share(data, end.rows, rows))
            ]
            if concerned:
                edges[arm] = end.edge
                message = _message(data, arms, arm, end, concerned, options)
                notes.warn(message, OverlapWarning)
                break
    if not edges:
        return record
    scarce = ScarceEnds(edges.get(1), 1 - edges[0] if 0 in edges else None, score)
    return replace(record, notes=list(notes), scarce=scarce)


def _share(data: Dataset, rows: Bools, among: Bools) -> float:
    part, whole = sums_of(data.sampling.weights, rows & among, among)
    return float(part / whole)


def _message(
    data: Dataset,
    arms: Groups,
    arm: int,
    end: ScarceEnd,
    concerned: list[str],
    options: Options,
) -> str:
    others = arms.codes != arm
    bare, own = end.rows & others, int(np.sum(end.rows & ~others))
    where = f"{end.edge:.3g} or less" if arm else f"{1 - end.edge:.3g} or more"
    marks = differences(data, bare, others & ~bare)
    trim = "trim='optimal'" if options.trim is None else "a larger trim"
    return (
        f"{_share(data, bare, others):.0%} of {arms.phrase(1 - arm)} has almost no one to "
        f"compare with: {bare.sum():,} of its rows have a propensity score of {where}, beside "
        f"{counted(own, 'row')} of {arms.phrase(arm)}. So do not trust the "
        f"{' or the '.join(concerned)}. "
        + (
            f"They differ from the rest of their arm most in {joined(marks)}. "
            if marks
            else ""
        )
        + f"Look at plot_overlap(), and fit with estimand='ATO' or with {trim}."
    )
