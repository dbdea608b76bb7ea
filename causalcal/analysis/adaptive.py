"""`fit_adaptive`: grow the design, fit as usual, and keep the bins of what fails the check."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from causalcal.analysis.checked import CheckedFit, fit_and_check
from causalcal.analysis.cv_argument import check_cv
from causalcal.analysis.grown import Found, find_terms, grow
from causalcal.analysis.options import Options
from causalcal.analysis.sizes import check_sizes
from causalcal.design.dataset import Dataset
from causalcal.errors import NoSolutionError, Notes, listing, warn
from causalcal.inference.analysis import Analysis
from causalcal.scale import one_blas_thread
from causalcal.scale.parallel import caught_warnings

_MOST_PASSES, _MOST_BINS = 3, 1000
_PENALIZED = (
    "Those levels or deciles are penalized after all, since the outcome fits have no solution "
    "otherwise. That leaves more bias."
)


OnePass = Callable[[Analysis, Options, Notes], CheckedFit]


def fit_adaptively(
    analysis: Analysis,
    options: Options,
    find: Callable[[Analysis, Options], Found] = find_terms,
    fit: OnePass = fit_and_check,
) -> CheckedFit:
    """The fit of the grown design, made again if a covariate fails the check.

    Only the last pass's warnings are given.
    """
    check_cv(analysis.data, options.cv)
    with caught_warnings():
        check_sizes(analysis, Notes())
    found = find(analysis, options)
    binned: dict[str, int] = {}
    for _ in range(_MOST_PASSES):
        with one_blas_thread:
            grown, design = grow(analysis, found, list(binned.values()))
        notes = list(found.notes)
        if binned:
            notes.append(
                f"{listing(binned)} failed the check at first, so the outcome fits keep the "
                "levels or deciles."
            )
        checked, caught = _fit_quietly(fit, grown, options, notes)
        failing = _to_bin(checked.check.failing, analysis.data)
        if failing.keys() <= binned.keys():
            break
        binned |= failing
    for warning in caught:
        warn(*warning)
    return replace(checked, design=design)


def _fit_quietly(
    fit: OnePass, grown: Analysis, options: Options, notes: list[str]
) -> tuple[CheckedFit, list[Any]]:
    """One pass, and the warnings that it would have given.

    If the fits have no solution, they are made again with the bins penalized.
    """
    try:
        with caught_warnings() as caught:
            return fit(grown, options, Notes(notes)), caught
    except NoSolutionError:
        kept = {
            key: replace(grown.kept, barred=own.barred)
            for key, own in grown.kept_in_outcomes.items()
        }
    penalized = replace(grown, kept_in_outcomes=kept)
    with caught_warnings() as caught:
        return fit(penalized, options, Notes([*notes, _PENALIZED])), caught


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
