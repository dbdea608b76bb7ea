"""What a design learnt from its data, so that it can give its columns for new rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.design.encoding import Encoding
from causalcal.design.pieces import Piece, Product
from causalcal.errors import DataWarning, InputError, counted, warn
from causalcal.intake.frames import as_frame, covariate_frame, is_table
from causalcal.intake.table import Table
from causalcal.terms.layout import Block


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
    # The columns after those of `recipes`. `Piece.covariate` is a place in `encodings`.
    added: list[list[Piece]] = field(default_factory=list)

    def with_terms(
        self, terms: Sequence[Product], covariates: Sequence[Encoding]
    ) -> "Encoder":
        """The terms' pieces number their `covariates`, of which some may be new here."""
        used = (covariates[piece.covariate] for term in terms for piece in term)
        encodings = {id(encoding): encoding for encoding in (*self.encodings, *used)}
        places = {key: place for place, key in enumerate(encodings)}
        added = [
            [replace(p, covariate=places[id(covariates[p.covariate])]) for p in term]
            for term in terms
        ]
        return replace(self, encodings=list(encodings.values()), added=added)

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
        recipes = self.recipes[indices[indices < len(self.recipes)]]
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

        def part(piece: Piece) -> Floats:
            value = values[piece.covariate]
            x = value.codes if value.numbers is None else value.numbers[0]
            return piece.values(x, value.missing)

        def column(j: int) -> Floats:
            if j < len(self.recipes):
                return np.prod([rows[row] for row in self.recipes[j]], axis=0)
            return np.prod([part(p) for p in self.added[j - len(self.recipes)]], axis=0)

        return map(column, indices), gaps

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
