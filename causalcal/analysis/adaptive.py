"""`fit_adaptive`: grow the design, fit as usual, and keep the bins of what fails the check."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causalcal._parallel import caught_warnings
from causalcal._threads import one_blas_thread
from causalcal._types import Floats
from causalcal.analysis.checked import CheckedFit, fit_and_check
from causalcal.analysis.cv_argument import check_cv
from causalcal.analysis.grown import grow
from causalcal.analysis.options import Options
from causalcal.analysis.searches import run_searches
from causalcal.errors import NoSolutionError, Notes, listing, warn
from causalcal.inference.analysis import Analysis
from causalcal.reading.dataset import Dataset

_MOST_PASSES, _MOST_BINS = 3, 1000
_PENALIZED = (
    "The added terms are penalized in the outcome fits, which have no solution otherwise. "
    "That leaves more bias."
)


def fit_adaptively(analysis: Analysis, options: Options) -> CheckedFit:
    """The fit of the grown design. Only the last pass's warnings are given.

    It is fitted again if a covariate fails the check, or if under the weights that were
    found a term would rest on one row.
    """
    check_cv(analysis.data, options.cv)
    found = run_searches(analysis, options.settings)
    binned: dict[str, int] = {}
    odds: Floats = np.ones(len(analysis.data.index))
    last_choice = None
    for _ in range(_MOST_PASSES):
        with one_blas_thread:
            grown = grow(analysis, found, list(binned.values()), odds)
        # The same bins, and the same columns kept and barred, would give the same fit.
        kept = grown.kept_in_outcomes.values()
        choice = len(binned), [(k.columns.tolist(), k.barred.tolist()) for k in kept]
        if choice == last_choice:
            break
        last_choice = choice
        notes = list(found.notes)
        if binned:
            notes.append(
                f"{listing(binned)} failed the check at first, so the outcome fits keep the "
                "levels or deciles."
            )
        checked, caught = _fit_quietly(grown, options, notes)
        binned |= _to_bin(checked.check.failing, analysis.data)
        odds = np.sum([pair.odds for pair in checked.fitted.pairs], axis=0)
    for warning in caught:
        warn(*warning)
    return checked


def _fit_quietly(
    grown: Analysis, options: Options, notes: list[str]
) -> tuple[CheckedFit, list[Any]]:
    """One pass, and the warnings that it would have given.

    If the fits have no solution, they are made again with the added terms penalized.
    """
    try:
        with caught_warnings() as caught:
            return fit_and_check(grown, options, Notes(notes)), caught
    except NoSolutionError:
        kept = {
            key: replace(grown.kept, barred=own.barred)
            for key, own in grown.kept_in_outcomes.items()
        }
    penalized = replace(grown, kept_in_outcomes=kept)
    with caught_warnings() as caught:
        return fit_and_check(penalized, options, Notes([*notes, _PENALIZED])), caught


def _to_bin(failing: Sequence[str], data: Dataset) -> dict[str, int]:
    """By name, the numbers of those covariates. A kept factor has its bins already."""
    metadata, found = data.stored.covariates.metadata, {}
    numbers = {covariate.name: k for k, covariate in enumerate(metadata)}
    for name in failing:
        levels = metadata[numbers[name]].levels
        if levels is None or (
            len(levels) <= _MOST_BINS and name not in data.stored.kept
        ):
            found[name] = numbers[name]
    return found
