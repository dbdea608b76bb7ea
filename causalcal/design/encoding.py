"""What one factor learnt from its data, so that it can be coded alike on new rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.data.columns import Column, label_key
from causalcal.data.roles import read_numbers
from causalcal.data.table import Table
from causalcal.design.terms.evaluation import Inputs, Memory, Value, evaluate
from causalcal.design.terms.factors import Factor
from causalcal.design.terms.layout import Block
from causalcal.errors import InputError, listing, plural
from causalcal.notes import warn


@dataclass(frozen=True)
class Encoding:
    """A factor as it was at the fit."""

    factor: Factor
    # None if it was not plain data, and so could not be saved.
    memory: Memory | None
    # Each level's key, or None for one that no row had. Numbers have no levels.
    levels: list[str | None] | None
    # What stands in for a missing number. Not None if the factor has a marker column.
    fill: Floats | None
    rowwise: bool

    @classmethod
    def learn(
        cls,
        factor: Factor,
        memory: Memory,
        value: Value,
        weights: Floats,
        rowwise: bool,
    ) -> "Encoding":
        fill, levels = None, None
        if value.missing.any():
            seen = ~value.missing
            numbers = (
                np.zeros((0, len(seen))) if value.numbers is None else value.numbers
            )
            fill = numbers[:, seen] @ weights[seen] / weights[seen].sum()
            constant = np.ptp(numbers[:, seen], axis=1) == 0
            fill[constant] = numbers[constant, seen.argmax()]
        if value.numbers is None:
            counts = np.bincount(value.codes + 1, minlength=len(value.levels) + 1)[1:]
            levels = [
                label_key(v) if n else None
                for v, n in zip(value.levels, counts, strict=True)
            ]
        return cls(factor, memory, levels, fill, rowwise)

    def filled(self, value: Value) -> Floats:
        """A numeric factor's columns, with the fill where it is missing."""
        assert value.numbers is not None
        if self.fill is None:
            return value.numbers
        return np.where(value.missing, self.fill[:, None], value.numbers)

    def write(self, block: Block, value: Value, out: Floats) -> None:
        """Put a block's columns in the rows of `out`. A gap without a marker is NaN."""
        coded = out if self.fill is None else out[:-1]
        if block.contrast is None:
            assert value.numbers is not None
            if len(value.numbers) != len(coded) and not value.missing.all():
                width = plural(len(coded), "column")
                raise InputError(f"{self.factor.name} no longer gives {width}.")
            coded[:] = value.numbers
        elif block.contrast.ndim == 1:
            coded[:] = np.arange(len(coded))[:, None] == block.contrast[value.codes]
        else:
            np.take(block.contrast.T, value.codes, axis=1, out=coded, mode="wrap")
        if self.fill is None:
            if value.missing.any():
                coded[:, value.missing] = np.nan
        else:
            coded[:, value.missing] = self.fill[:, None] if len(self.fill) else 0
            out[-1] = value.missing

    def row(self, block: Block, value: Value, place: int) -> Floats:
        """One of a block's columns."""
        marker, contrast = self.fill is not None, block.contrast
        if marker and block.start + place == block.stop - 1:
            return value.missing.astype(float)
        if contrast is not None:
            by_level = contrast == place if contrast.ndim == 1 else contrast[:, place]
            block = Block(block.factor, 0, 1 + marker, by_level[:, None].astype(float))
            place = 0
        out = np.empty((block.stop - block.start, len(value.missing)))
        self.write(block, value, out)
        return out[place]

    def evaluate(self, table: Table, outside: Mapping[str, Any]) -> Value:
        """The factor on new rows, with its labels coded as at the fit."""
        factor = self.factor
        if self.memory is None:
            raise InputError(
                f"What {factor.name} learnt from the data was not saved, so it cannot "
                "be computed for new rows. Fit the model again to predict."
            )
        if not self.rowwise:
            warn(
                "reads_new_rows",
                f"{factor.name} depends on the other rows beside it, so on new data it "
                "does not mean what it did at the fit.",
                "Use a stateful transform, such as center() or standardize(), or compute the "
                "column beforehand.",
            )
        inputs = Inputs.of(factor, table, slice(None), table.index, outside)
        if not inputs.observed.any():
            none = np.full(len(table.index), -1)
            return Value(none < 0, np.full((1, len(none)), np.nan), none)
        value, _ = evaluate(factor, inputs, outside, self.memory)
        return (
            self._as_numbers(value) if self.levels is None else self._as_labels(value)
        )

    def _as_numbers(self, value: Value) -> Value:
        if value.numbers is not None:
            return value
        column = Column(
            self.factor.name,
            "category",
            value.codes,
            value.missing,
            tuple(value.levels),
        )
        return Value(value.missing, read_numbers(column, "covariate")[None])

    def _as_labels(self, value: Value) -> Value:
        codes, levels = value.codes, value.levels
        if value.numbers is not None:
            codes, levels = Column(
                "", "number", value.numbers[0], value.missing
            ).codes()
        known = {key: i for i, key in enumerate(self.levels or []) if key is not None}
        if self.levels and set(self.levels) <= {"False", "True", None}:
            levels = [bool(level) if level in (0, 1) else level for level in levels]
        present = [levels[code] for code in np.unique(codes[codes >= 0])]
        if unseen := [level for level in present if label_key(level) not in known]:
            raise InputError(
                f"{self.factor.name!r} has levels that the fit has never seen: "
                f"{listing(unseen)}. It saw {listing(known, 10)}. Recode or drop those rows."
            )
        places = [known.get(label_key(level), -1) for level in levels]
        return Value(value.missing, None, np.array([*places, -1])[codes])
