"""`randomized=`: each row's chance of the arm that it was given."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.checks.randomization import warn_of_allocation
from causalcal.data.columns import Column
from causalcal.data.roles import read_numbers
from causalcal.design.terms.data_checks import GAPS_MARKED
from causalcal.errors import InputError, plural, show
from causalcal.models.sample import Sample
from causalcal.notes import Note
from causalcal.scale import looked_up, on_whole

_WHAT_TO_GIVE = (
    "Give True if all had the same chances, or the probability of treatment, or a column of "
    "those, as 0.5 and not 50. Leave out any rows whose arm was certain."
)


def is_trial(randomized: Any) -> bool:
    is_flag = isinstance(randomized, bool | np.bool_)
    return bool(randomized) if is_flag else randomized is not None


def names_a_column(randomized: Any) -> bool:
    """It refuses a number that is no probability."""
    if randomized is None or isinstance(randomized, bool | np.bool_):
        return False
    if isinstance(randomized, Mapping):
        raise InputError(
            "randomized takes one probability for each row. For one by block, make a column, "
            "as with data['block'].map(chances)."
        )
    if isinstance(randomized, numbers.Real) and not 0 < float(randomized) < 1:
        raise InputError(
            f"randomized={show(randomized)} is not between 0 and 1. {_WHAT_TO_GIVE}"
        )
    return not isinstance(randomized, numbers.Real)


def _read_probabilities(column: Column) -> Floats:
    values = read_numbers(column, "probability")
    if count := column.count((values <= 0) | (values >= 1)):
        raise InputError(
            f"randomized={column.name!r} is not between 0 and 1 in {plural(count, 'row')}. "
            + _WHAT_TO_GIVE
        )
    return values


def as_trial(sample: Sample, randomized: Any) -> Sample:
    """A probability is that of treatment, or with several arms that of the row's own."""
    data, arms = sample.data, sample.arms
    weights, stated = data.sampling.weights, None
    if "randomized" in data.specification.roles:
        column = data.role("randomized")
        chances, stated = (
            data.by_row(on_whole(_read_probabilities, column)),
            column.name,
        )
    elif isinstance(randomized, bool | np.bool_):
        chances = looked_up(np.bincount(arms.codes, weights), arms.codes)
    else:
        chances, stated = np.full_like(weights, randomized), f"{randomized:.6g}"
    if stated and "arms" not in sample.roles:
        chances = np.where(arms.codes == 1, chances, 1 - chances)
    arms = replace(arms, chances=chances)
    warn_of_allocation(data, arms, stated)
    for place, note in enumerate(data.notes):
        if note.code == "gaps_marked":
            data.notes[place] = Note.of(note.code, GAPS_MARKED, **note.facts)
    varies = "randomized" in data.specification.roles
    design = {"randomized": True, "probabilities": stated if varies else None}
    return replace(sample, arms=arms, roles={**sample.roles, **design})


def check_trial(sample: Sample, method: str, estimand: str | None, trim: Any) -> None:
    if method != "rcal" or estimand == "ATO" or trim is not None:
        raise InputError(
            "A trial's probabilities are known, and its arms overlap. So leave out method, "
            "trim and estimand='ATO'."
        )
    is_lacking = estimand == "ATT" or np.isnan(sample.responses[0].values).any()
    if len(sample.arms.names) > 2 and sample.roles["probabilities"] and is_lacking:
        raise InputError(
            "With more than two arms, a column has only the probability of each row's own arm. "
            "That gives the ATE, with no missing outcomes. Otherwise leave out randomized, and "
            "give the blocks as keep='C(block)'."
        )
