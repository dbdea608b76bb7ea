"""Rows that are not read as they were meant: tables of counts, and stacked imputations."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from causalcal._types import Ints, Rows
from causalcal.data.columns import Column
from causalcal.data.headers import row_of_totals
from causalcal.data.roles import read_weights
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError
from causalcal.notes import Code, Notes
from causalcal.scale import on_whole

_LARGEST_TABLE, _WIDEST_TABLE, _LEAST_TWINS = 10_000, 100, 5
# What mice, Stata, SAS and SPSS call an imputation's number, and then people's own names.
_OF_A_PROGRAM = re.compile(r"\.imp|_mi_m|_mj|_?imputation_", re.I)
_PLAIN = re.compile(r"[x_.]*imp(utation)?([_. ]?(id|no|num|number))?", re.I)
_ROW_NUMBERS = (".id", "_mi_id")


def _is_table(columns: list[Column]) -> bool:
    """A table has no two rows alike, where a sample of as many would have some."""
    if not columns:
        return False
    codes = np.array([column.codes()[0] for column in columns]) + 1
    size, tallies = codes.shape[1], [np.bincount(vector) for vector in codes]
    pairs = max(size * (size - 1), 1)
    # The pairs of rows that would be alike by chance, and the cells of a full table.
    twins = pairs / 2 * np.prod([tally @ (tally - 1) / pairs for tally in tallies])
    cells = np.prod([float(np.count_nonzero(tally)) for tally in tallies])
    unlikely = twins >= _LEAST_TWINS or size >= 0.75 * cells
    return bool(unlikely and np.unique(codes, axis=1).shape[1] == size)


def _keys(spec: Specification, rows: Ints, but: set[str]) -> list[list[Column]]:
    """What may tell a table's rows apart: the model's columns, or else all of them."""
    roles = [
        c for role, c in spec.roles.items() if role not in ("weights", "freq_weights")
    ]
    but = but | {column.name for column in spec.roles.values()}
    used = {name for factor in spec.factors.values() for name in factor.columns}
    found = []
    for names in used - but, set(spec.table.names) - but:
        # A column that the model does not use need not be readable.
        with suppress(InputError):
            if len(names) <= _WIDEST_TABLE and len(rows) <= _LARGEST_TABLE:
                columns = [*roles, *(spec.table[name] for name in names)]
                found.append([column.take(rows) for column in columns])
    return found


def warn_of_tables(
    spec: Specification, rows: Rows, response: Column, notes: Notes
) -> None:
    if totals := on_whole(row_of_totals, response):
        notes.take(totals)
    repeated = "freq_weights" in spec.roles
    weights = spec.roles.get("freq_weights" if repeated else "weights")
    if weights is None or spec.table.remote is not None:
        return
    # Each row of the data once, however often it was repeated.
    first = np.unique(spec.table.positions[rows], return_index=True)[1]
    rows, response = np.arange(len(spec.table.index))[rows][first], response.take(first)
    counts = read_weights(weights.take(rows), "weights")
    if (counts % 1).any() or counts.max() == 1:
        return
    keys = _keys(spec, rows, set(getattr(spec.response, "columns", [response.name])))
    if not repeated and any(_is_table([response, *key]) for key in keys):
        notes.warn(
            "counts_as_weights",
            "The weights {column!r} are whole numbers on {rows} rows that all differ, as in a "
            "table of counts. They are taken as sampling weights, so the standard errors are "
            "those of {rows} people and not of {people}.",
            f"For counts, use freq_weights={weights.name!r}.",
            column=weights.name,
            rows=len(rows),
            people=int(counts.sum()),
        )
    if repeated and response.kind == "number":
        values = response.values[~response.missing]
        totals = values * counts[~response.missing]
        shares = (
            np.allclose(totals, totals.round(), 0, 1e-6) and (np.abs(values) <= 1).all()
        )
        if (values % 1).any() and (shares or any(map(_is_table, keys))):
            notes.warn(
                "cell_means",
                "The outcome {column!r} looks like each cell's mean or proportion. {counts} "
                "take everyone in a cell to have that very value, so the standard errors are "
                "far too small.",
                "Give each value of the outcome its own row and count, as for events and for "
                "non-events.",
                column=response.name,
                counts=Code("freq_weights", "The counts"),
            )


def warn_of_stacking(spec: Specification, rows: Rows, notes: Notes) -> None:
    if ids := [name for name in spec.taken_in if name in _ROW_NUMBERS]:
        notes.warn(
            "imputation_row_numbers",
            "{column!r} numbers the rows of an imputation, and is among the covariates.",
            spec.how_to_leave_out(ids[0]),
            severity="caution",
            column=ids[0],
        )
    table, busy = spec.table, {column.name for column in spec.roles.values()}
    for name in table.names:
        certain = _OF_A_PROGRAM.fullmatch(name.strip())
        if not (certain or (_PLAIN.fullmatch(name.strip()) and name not in busy)):
            continue
        # A column that the model does not use need not be readable.
        with suppress(InputError):
            codes, levels = (column := table[name].take(rows)).codes()
            sizes = np.bincount(codes + 1, column.stands_for)[1:1001].tolist()
            if len(levels) > 1 and (certain or _are_copies(levels, sizes)):
                notes.warn(
                    "stacked_imputations",
                    "The column {column!r} has {values} values, as if the data were "
                    "imputations stacked one under another. As one study they give standard "
                    "errors that are far too small.",
                    "Fit each by itself, and pool them: "
                    f"cc.pool([... for _, frame in data.groupby({name!r})]). Leave out any "
                    "number 0, which is the incomplete data.",
                    column=name,
                    values=len(levels),
                )


def _are_copies(levels: list[Any], sizes: list[int]) -> bool:
    """The first may be the incomplete data, of which rows were dropped."""
    later = sizes[1:] if len(sizes) > 2 else sizes
    numbered = levels in (list(range(len(levels))), list(range(1, len(levels) + 1)))
    return numbered and levels != [0, 1] and len(set(later)) == 1 and sizes[-1] > 1
