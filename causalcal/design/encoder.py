"""What a design learnt from its data, so that it can give its columns for new rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.errors import DataWarning, InputError, counted, listing, warn
from causalcal.intake.columns import Column, label_key
from causalcal.intake.frames import as_frame, covariate_frame, is_table
from causalcal.intake.roles import read_numbers
from causalcal.intake.table import Table
from causalcal.terms.evaluation import Inputs, Memory, Value, evaluate
from causalcal.terms.factors import Factor
from causalcal.terms.layout import Block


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

    def write(self, block: Block, value: Value, out: Floats) -> None:
        """Put a block's columns in the rows of `out`. A gap without a marker is NaN."""
        coded = out if self.fill is None else out[:-1]
        if block.contrast is None:
            assert value.numbers is not None
            if len(value.numbers) != len(coded) and not value.missing.all():
                width = counted(len(coded), "column")
                raise InputError(f"{self.factor.name} no longer gives {width}.")
            coded[:] = value.numbers
        else:
            np.take(block.contrast.T, value.codes, axis=1, out=coded, mode="wrap")
        if self.fill is None:
            coded[:, value.missing] = np.nan
        else:
            coded[:, value.missing] = self.fill[:, None] if len(self.fill) else 0
            out[-1] = value.missing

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
                f"{factor.name} depends on the other rows beside it, so on new data it "
                "does not mean what it did at the fit. Use a stateful transform, such "
                "as center() or standardize(), or compute the column beforehand.",
                DataWarning,
            )
        inputs = Inputs.of(factor, table, slice(None), table.index)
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


@dataclass(frozen=True)
class Encoder:
    """The recipe of every design column. `Block.factor` is a place in `encodings`."""

    encodings: list[Encoding]
    blocks: list[Block]
    recipes: Ints
    # The caller's values that the formula uses. Only plain ones survive saving.
    outside: dict[str, Any]
    # The names of those that could identify rows.
    identifying: list[str]
    # The columns of `exog`, for taking an array. None with a formula.
    positions: list[str] | None

    def table(self, data: Any) -> Table:
        if self.positions is None or is_table(data):
            return Table(as_frame(data, "data"))
        frame, width = covariate_frame(data, []), len(self.positions)
        if frame.shape == (width, 1) and np.ndim(data) == 1 and width > 1:
            if isinstance(data, pd.Series):
                return Table(frame.T)
            frame = frame.T.reset_index(drop=True)
        if frame.shape[1] != width:
            raise InputError(
                f"data has {counted(frame.shape[1], 'column')}, but exog had {width:,}. "
                "Give the same columns, in the same order."
            )
        return Table(frame.set_axis(self.positions, axis=1))

    def columns(
        self, table: Table, indices: Ints, outside: Mapping[str, Any]
    ) -> tuple[Iterator[Floats], dict[str, Any]]:
        """Some design columns on new rows, and by factor the rows that lack a value."""
        values = [encoding.evaluate(table, outside) for encoding in self.encodings]
        recipes = self.recipes[indices]
        rows = {0: np.ones(len(table.index))}
        needed = set(recipes.ravel().tolist())
        for block in self.blocks:
            if needed.intersection(range(block.start, block.stop)):
                encoding, value = self.encodings[block.factor], values[block.factor]
                out = np.empty((block.stop - block.start, len(table.index)))
                encoding.write(block, value, out)
                rows.update(enumerate(out, start=block.start))
        gaps = {
            encoding.factor.name: value.missing
            for encoding, value in zip(self.encodings, values, strict=True)
            if encoding.fill is None and value.missing.any()
        }
        return (np.prod([rows[r] for r in recipe], axis=0) for recipe in recipes), gaps

    def outside_values(
        self, environment: Mapping[str, Any], given: bool
    ) -> dict[str, Any]:
        """The values kept from the fit, and the others from names found, or `given`."""
        outside = dict(self.outside)
        for factor in (encoding.factor for encoding in self.encodings):
            for name in sorted(set(factor.outside) - set(outside)):
                cure = f"predict(data, eval_env={{{name!r}: ...}})"
                if name not in environment:
                    raise InputError(
                        f"{factor.name} needs {name!r}, which is not defined here, and "
                        f"was not saved with the result. Define it, or pass {cure}."
                    )
                value = outside[name] = environment[name]
                if not (given or callable(value) or isinstance(value, ModuleType)):
                    warn(
                        f"{name!r} was not saved with the result, so {factor.name} uses "
                        "its present value, which must be that of the fit. To say that it "
                        f"is, pass {cure}.",
                        DataWarning,
                    )
        return outside
