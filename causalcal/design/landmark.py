"""Form the arms at a landmark, for a treatment that starts after the clock does."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from causalcal._digits import amount
from causalcal.data.columns import Column, label_key
from causalcal.data.follow_up import read_time, read_times
from causalcal.data.roles import read_treatment
from causalcal.design.dataset import Dataset
from causalcal.design.reading import whole_response
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError, plural, show

ENDED_EARLY = "whose follow-up ended by the landmark"


def _check_agrees(treatment: Column, treated: Any, started: Column) -> None:
    rows = np.flatnonzero(~treatment.missing)
    given = read_treatment(treatment.take(rows), treated).values == 1
    if count := started.take(rows).count(given == started.missing[rows]):
        raise InputError(
            f"The treatment {treatment.name!r} and started={started.name!r} disagree in "
            f"{plural(count, 'row')}. The treated need the time at which they started, and the "
            "others a blank: a 0 would mean treated from the start."
        )


def at_landmark(
    spec: Specification, landmark: Any, treated: Any
) -> tuple[Specification, float]:
    """With the arms as they are then, and no rows that ended by then. Also its time."""
    roles = dict(spec.roles)
    started = roles.pop("started")
    times, in_days = read_times(whole_response(spec), "time")
    starts, starts_in_days = read_times(started, "start")
    if starts_in_days != in_days:
        raise InputError(
            f"started={started.name!r} must be on the same clock as the times: both numbers, "
            "or both durations."
        )
    time = read_time(landmark, "landmark", in_days)
    if not 0 < time < math.inf or not (times > time).any():
        raise InputError(
            f"landmark must be after 0 and before the last follow-up, not {show(landmark)}."
        )
    if "treatment" in roles:
        _check_agrees(roles["treatment"], treated, started)
    if late := started.count(starts > times):
        raise InputError(
            f"started={started.name!r} is after the end of follow-up in {plural(late, 'row')}. "
            "Leave it blank for those who were not treated while they were followed."
        )
    by_then = starts <= time
    if len(np.unique(by_then[times > time])) < 2:
        raise InputError(
            f"At landmark={show(landmark)}, {'all' if by_then.any() else 'none'} of those "
            f"still followed had started. {started.name!r} must be blank for the never "
            "treated, and the landmark must come after some have begun."
        )
    name = roles.get("treatment", started).name
    roles["treatment"] = Column(name, "boolean", 1.0 * by_then, np.zeros_like(by_then))
    reason = f"{ENDED_EARLY} ({amount(time, 6)}{' days' * in_days})"
    return replace(spec, roles=roles, left_out={reason: times <= time}), time


def note_the_landmark(data: Dataset, started: Column, censored: list[Any]) -> None:
    """Why rows ended before it, and the controls that started later.

    `censored` are the values of the status that are no event.
    """
    spec, late = data.specification, started.take(data.rows)
    (early,) = spec.left_out.values()
    status = spec.roles["status"]
    codes, levels = status.codes()
    keys = set(map(label_key, censored))
    is_censored = np.array([*(label_key(v) in keys for v in levels), True])[codes]
    controls = data.role("treatment").values == 0
    data.notes.add(
        "at_the_landmark",
        "Before the landmark, {events} had an event and {censored} left without one. Of the "
        "{controls} controls, {late} started the treatment later.",
        events=status.count(early & ~is_censored),
        censored=status.count(early & is_censored),
        controls=late.count(controls),
        late=late.count(controls & ~late.missing),
    )
