"""The warning, from the ordinary score, that much of a target has no one to compare with.

A penalized calibration can keep its weights tame by giving up balance, and so hide this.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.analysis.folds import LEAVE_ONE_OUT
from causalcal.analysis.options import Options, adaptive_options
from causalcal.analysis.single_fit import ordinary_score
from causalcal.checks.differences import differences
from causalcal.data.sampling import Sampling
from causalcal.design.dataset import Dataset
from causalcal.design.matrix import count_without_bends
from causalcal.errors import NoSolutionError, OverlapWarning
from causalcal.inference.analysis import Groups
from causalcal.inference.scarcity import (
    LEAST_SHARE,
    ScarceEnd,
    beyond_the_last_few,
    scarce_ends,
)
from causalcal.notes import Note, Notes
from causalcal.scale import sums_of
from causalcal.storage.records import Record, ScarceEnds, required

_WIDEST_GROWN = 1000
_PATIENCE = 2
_SUSPECT_DISTANCE = 0.2


def _is_suspect(record: Record, data: Dataset, arms: Groups) -> bool:
    """Whether the ordinary score is worth the time of fitting it."""
    analysis = required(record.analysis)
    count = count_without_bends(record.data.design)
    for groups in analysis.weightings.values():
        for group in groups:
            distance = np.abs(group.balance.after - group.balance.target)[:count]
            if distance.max(initial=0) > _SUSPECT_DISTANCE:
                return True
    treated = arms.codes == 1
    for pair in analysis.pairs:
        score = required(pair.propensity.fitted)
        low = beyond_the_last_few(score, treated)
        high = beyond_the_last_few(1 - score, ~treated)
        shares = _share(data, low, np.ones_like(treated)), _share(data, high, treated)
        if max(shares) >= LEAST_SHARE:
            return True
    return False


def _as_assigned(data: Dataset, arms: Groups) -> Dataset:
    """Without its clusters, if the treatment was given to rows within them.

    A score that is judged on whole clusters left out can learn nothing from their identity.
    """
    sampling = data.sampling
    if sampling.cluster is None:
        return data
    treated, controls = (
        sampling.units.cluster_total_by_row(arms.indicator(arm)) > 0 for arm in (1, 0)
    )
    mixed = treated & controls
    if max(_share(data, mixed, arms.codes == arm) for arm in (0, 1)) < 0.5:
        return data
    return replace(data, sampling=Sampling(sampling.weights))


def _quick_score(data: Dataset, arms: Groups, options: Options) -> Floats:
    quick = adaptive_options(2, LEAVE_ONE_OUT, 0, "HC3", options.settings.n_jobs, False)
    # A score without bends can miss the end, so the design is grown, for the treatment alone.
    narrow = len(data.design.names) <= _WIDEST_GROWN
    settings = replace(quick.settings, patience=_PATIENCE)
    quick = replace(quick, settings=settings, adaptive=narrow or options.adaptive)
    return ordinary_score(data, arms, quick).fitted


def warn_of_no_counterparts(
    record: Record,
    data: Dataset,
    arms: Groups,
    shown: Sequence[str],
    options: Options,
    score: Floats | None,
) -> Record:
    """The record, with any warning among its notes, and the score that it is about.

    `shown` has the estimands that the user is given. `score` is any that the fit has made.
    """
    if "ATO" in shown or not _is_suspect(record, data, arms):
        return record
    notes, assigned = Notes(record.notes), _as_assigned(data, arms)
    try:
        if score is None or assigned is not data:
            score = _quick_score(assigned, arms, options)
    except NoSolutionError as error:
        unknown = "Overlap could not be judged from the propensity score."
        notes.add("overlap_unknown", unknown, str(error))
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
                notes.take(_warning(data, arms, arm, end, concerned, options))
                break
    if not edges:
        return record
    scarce = ScarceEnds(edges.get(1), 1 - edges[0] if 0 in edges else None, score)
    return replace(record, notes=list(notes), scarce=scarce)


def _share(data: Dataset, rows: Bools, among: Bools) -> float:
    part, whole = sums_of(data.sampling.weights, rows & among, among)
    return float(part / whole)


def _warning(
    data: Dataset,
    arms: Groups,
    arm: int,
    end: ScarceEnd,
    concerned: list[str],
    options: Options,
) -> Note:
    others = arms.codes != arm
    bare, own = end.rows & others, int(np.sum(end.rows & ~others))
    where = f"{end.edge:.3g} or less" if arm else f"{1 - end.edge:.3g} or more"
    marks = differences(data, bare, others & ~bare)
    trim = "trim='optimal'" if options.trim is None else "a larger trim"
    template = (
        "{share:.0%} of {arm} has almost no one to compare with: {rows} of its rows have a "
        "propensity score of {where}, beside {few:row} of {other}. So do not trust the "
        "{effects}."
    )
    if marks:
        template += " They differ from the rest of their arm most in {marks}."
    return Note.of(
        "no_counterparts",
        template,
        f"Look at plot_overlap(), and fit with estimand='ATO' or with {trim}.",
        "doubt",
        OverlapWarning,
        share=_share(data, bare, others),
        arm=arms.phrase(1 - arm),
        rows=bare.sum(),
        where=where,
        few=own,
        other=arms.phrase(arm),
        effects=" or the ".join(concerned),
        marks=marks,
    )
