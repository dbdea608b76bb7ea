"""One pass over an analysis: draw the folds, fit the pairs, and check the adjustment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from causalcal.analysis.cv_argument import folds_of
from causalcal.analysis.options import Options
from causalcal.analysis.sizes import (
    check_sizes,
    note_missing_outcomes,
    warn_of_high_powers,
)
from causalcal.design.matrix import Design
from causalcal.errors import Notes, counted
from causalcal.estimates.estimates import Estimates
from causalcal.inference.adjustment import Adjustment, check_adjustment
from causalcal.inference.analysis import Analysis
from causalcal.inference.fitted import (
    Estimator,
    FittedAnalysis,
    Penalties,
    count_fits,
    fit_pairs,
)
from causalcal.scale import check_memory
from causalcal.solvers.fitter import Fitter, fitting
from causalcal.solvers.lasso.search import count_folds

_FEWEST_TO_SEARCH = 5
# The numbers that are held for each row: in any case, for each fit, and for each fold.
_ROOM_FOR_A_ROW, _ROOM_FOR_A_FIT, _ROOM_FOR_A_FOLD = 30, 7, 3


@dataclass(frozen=True)
class CheckedFit:
    """`estimator` is the one that `cov_type` asks for, and `estimates` are from that."""

    fitted: FittedAnalysis
    estimator: Estimator
    estimates: Estimates
    check: Adjustment
    notes: Notes
    # The design that its coefficients refer to.
    design: Design


def _too_small(analysis: Analysis, cv: Any, notes: Notes) -> list[int]:
    """The groups of lost rows that are too small to search for a penalty."""
    groups, sampling, found = analysis.groups, analysis.sampling, []
    least = max(int(cv) if isinstance(cv, Integral) else 0, _FEWEST_TO_SEARCH)
    for group in range(len(groups.names) - len(groups.lost), len(groups.names)):
        if (size := sampling.count(groups.codes == group)) < least:
            found.append(group)
            notes.append(
                f"With {counted(size, sampling.unit)}, {groups.phrase(group)} are too few to "
                "search for a penalty. The weights towards them take the largest, so only the "
                "outcome fits adjust for their covariates."
            )
    return found


def fit_and_check(
    analysis: Analysis,
    options: Options,
    notes: Notes,
    fit: Callable[[Analysis, str, Penalties, Fitter], FittedAnalysis] = fit_pairs,
    more_fits: int = 0,
) -> CheckedFit:
    """`fit` makes the pairs' fits, and so many more."""
    data, groups, question = analysis.data, analysis.groups, analysis.question
    names = data.design.names
    n_rows = data.blocks.stored_here if data.blocks else len(data.index)
    check_sizes(analysis, notes)
    note_missing_outcomes(analysis, notes)

    searched = bool(names) and any(
        isinstance(p, str) for p in options.used_by(question)
    )
    small = _too_small(analysis, options.cv, notes) if searched else []
    plans = [
        replace(plan, small_target=plan.target in small) for plan in question.pairs
    ]
    analysis = replace(analysis, question=replace(question, pairs=plans))
    in_every_fit = groups.by_phrase
    for group in small:
        del in_every_fit[groups.phrase(group)]
    folds = folds_of(
        data, options.cv, options.seed, groups.codes, in_every_fit, searched, notes
    )
    warn_of_high_powers(data, notes)

    n_fits = count_fits(analysis, options.method) + more_fits
    room = _ROOM_FOR_A_ROW + _ROOM_FOR_A_FIT * n_fits
    if folds is not None:
        room += _ROOM_FOR_A_FOLD * (count_folds(folds) - 1)
    what = f"Making {n_fits} fits of {n_rows:,} rows"
    check_memory(float(room) * n_rows, what, "Use fewer rows, folds or arms.")

    with fitting(
        names, folds, n_fits, options.settings, data.sampling.cluster
    ) as fitter:
        fitted = fit(analysis, options.method, options.penalties, fitter)
        estimator = fitted.hc3 if options.cov_type == "HC3" else fitted.augmented
        estimates = fitted.estimates(fitted.effects(estimator))
        check = check_adjustment(fitted, estimates.select(question.headline))
    return CheckedFit(fitted, estimator, estimates, check, notes, data.design)
