"""Long data: a row for each unit and endpoint, or for each unit and period.

docs/warnings.md states the rules.
"""

import re

import numpy as np
from scipy.special import fdtrc

from causalcal._types import Floats, Rows
from causalcal.checks.units import (
    IDENTIFIER,
    Key,
    could_name_units,
    likeliest_first,
    readable,
)
from causalcal.data.columns import Column
from causalcal.data.table import Table
from causalcal.design.dataset import Dataset
from causalcal.notes import Note

ENDPOINT = re.compile(
    r"param(cd|n)?|end_?point|etype|event_?(type|name)|outcome_?(type|name)?|variable"
    r"|measure|trans(ition)?",
    re.I,
)
_PERIOD = re.compile(
    r"(^|[^a-z])(a?visitn?|year|yr|wave|period|time|month|quarter|week|day|date|round"
    r"|session|occasion)([^a-z]|$)",
    re.I,
)
_LEAST_CLASHES, _FEW_OF_THOSE, _CHANCE = 10, 0.05, 1e-4
_GLANCE = 2000


def once_in_each(key: Key, label: Column) -> bool:
    """Whether most rows are in units that recur, with each label once, far beyond chance."""
    codes, sizes = label.codes()[0] + 1, key.sizes
    shares = np.bincount(codes) / len(codes)
    by_chance = float((shares @ shares) * (sizes @ (sizes - 1)) / 2)
    if by_chance < _LEAST_CLASHES or 2 * sizes[sizes > 1].sum() < len(codes):
        return False
    clashes = len(codes) - key.distinct(codes).sum()
    return bool(
        clashes <= _FEW_OF_THOSE * min(by_chance, float(len(codes) - len(sizes)))
    )


def stacked_endpoints(key: Key, label: Column) -> Note:
    first = label.codes()[1][0]
    mend = f"data = data[data[{label.name!r}] == {first!r}]"
    return Note.of(
        "stacked_endpoints",
        "Each {unit!r} has a row for each value of {column!r}, as if those were different "
        "endpoints. The estimate then mixes them, and is the effect on none.",
        f"cluster= does not mend that. Analyse one at a time, as with: {mend}",
        "doubt",
        unit=key.names,
        column=label.name,
        mend=mend,
    )


def _long_panel(key: Key, period: Column) -> Note:
    return Note.of(
        "long_panel",
        "Each {unit!r} recurs across {column!r}, as in a panel, but the {rows:row} are taken "
        "for independent people. So the standard errors are wrong, and units that differ in "
        "their level are compared as if they did not.",
        f"Write cluster={key.names[0]!r}. For a treatment that begins in some period, compare "
        f"changes from before it, with difference_in_differences(..., time={period.name!r}, "
        f"unit={key.names[0]!r}).",
        "doubt",
        unit=key.names,
        column=period.name,
        rows=len(key.codes),
    )


def _persists(key: Key, period: Column, outcome: Floats) -> bool:
    """Whether a unit's outcomes are alike. A number that restarts in each wave is no unit."""
    seen = ~np.isnan(outcome)
    values = outcome[seen]
    periods, units = (
        np.unique(codes[seen], return_inverse=True)[1]
        for codes in (period.codes()[0], key.codes)
    )
    values = values - (np.bincount(periods, values) / np.bincount(periods))[periods]
    means = (np.bincount(units, values) / np.bincount(units))[units]
    between, within = units.max(), len(values) - units.max() - 1
    noise = np.sum((values - means) ** 2)
    if not (between and within and noise):
        return bool(within and means.any())
    return bool(
        fdtrc(between, within, means @ means / between / (noise / within)) < _CHANCE
    )


def _clashes_at_a_glance(unit: Column, label: Column) -> bool:
    first = [column.take(slice(_GLANCE)) for column in (unit, label)]
    return len(Key.of(first).sizes) < 0.9 * len(first[0].missing)


def _layout(
    table: Table,
    labels: list[str],
    units: list[str],
    rows: Rows,
    outcome: Floats,
    cluster: Column | None,
) -> Note | None:
    for label in readable(table, labels, rows):
        for unit in readable(table, units, rows):
            if not could_name_units(unit) or _clashes_at_a_glance(unit, label):
                continue
            if not once_in_each(key := Key.of([unit]), label):
                continue
            if ENDPOINT.fullmatch(label.name):
                return stacked_endpoints(key, label)
            if cluster is not None and key.fixes(cluster.codes()[0]):
                return None
            if _persists(key, label, np.asarray(outcome)):
                return _long_panel(key, label)
    return None


def warn_of_long_data(data: Dataset, outcome: Floats) -> None:
    spec, table = data.specification, data.specification.table
    busy = {
        c.name for role, c in spec.roles.items() if role not in ("cluster", "strata")
    }
    busy |= set(getattr(spec.response, "columns", ()))
    free = [name for name in table.names if name not in busy]
    labels = [name for name in free if ENDPOINT.fullmatch(name)]
    labels += filter(_PERIOD.search, free)
    if not labels or "freq_weights" in spec.roles:
        return
    # A table of rates by age and year is no panel.
    units = likeliest_first(
        n for n in free if n not in labels and "age" not in n.lower()
    )
    if table.remote is not None:
        units = list(filter(IDENTIFIER.search, units))
    cluster = data.role("cluster") if "cluster" in spec.roles else None
    given = labels, units, data.rows, outcome, cluster
    if units and (note := table.where_held([*labels, *units], _layout, *given)):
        data.notes.take(note)
