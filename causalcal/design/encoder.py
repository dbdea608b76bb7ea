"""What a design learnt from its data, so that it can give its columns for new rows."""

from bisect import bisect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints
from causalcal.data.frames import as_frame, covariate_frame, is_table
from causalcal.data.table import Table
from causalcal.design.encoding import Encoding
from causalcal.design.pieces import Piece, Product
from causalcal.design.terms.evaluation import Value
from causalcal.design.terms.layout import Block
from causalcal.errors import InputError, plural
from causalcal.notes import warn
from causalcal.scale.cluster import current_client, is_collection
from causalcal.scale.parallel import brought_home, run_for, this_process
from causalcal.scale.partitions import (
    Mark,
    fetched,
    in_one_run,
    mark_of,
    partitions_of,
    read_together,
)


@dataclass(frozen=True)
class Logit:
    """A score's: the intercept, plus the slopes times some columns less their centres."""

    intercept: float
    indices: Ints
    slopes: Floats
    centres: Floats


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
    # The columns after those are the `bends`. Their `covariate` is a place in `logits`.
    logits: list[Logit] = field(default_factory=list)
    bends: list[Piece] = field(default_factory=list)

    def variables_in(self, columns: Iterable[int]) -> Iterator[set[str]]:
        """For each design column, the data's columns that it is made of."""
        starts, n_coded = [block.start for block in self.blocks], len(self.recipes)
        for j in columns:
            if j < n_coded:
                blocks = (bisect(starts, row) - 1 for row in self.recipes[j] if row)
                factors = [self.blocks[k].factor for k in blocks]
            else:
                factors = [piece.covariate for piece in self.added[j - n_coded]]
            yield {name for f in factors for name in self.encodings[f].factor.columns}

    @property
    def is_interaction(self) -> Bools:
        """For each of the formula's columns, whether it is a product of several."""
        return self.recipes[:, -2] != 0

    def with_terms(
        self, terms: Sequence[Product], covariates: Sequence[Encoding]
    ) -> "Encoder":
        """The terms' pieces number their `covariates`, of which some may be new here."""
        used = (covariates[piece.covariate] for term in terms for piece in term)
        encodings = {e.factor.name: e for e in self.encodings}
        encodings |= {e.factor.name: e for e in used if e.factor.name not in encodings}
        places = {name: place for place, name in enumerate(encodings)}
        added = [
            [
                replace(p, covariate=places[covariates[p.covariate].factor.name])
                for p in term
            ]
            for term in terms
        ]
        return replace(self, encodings=list(encodings.values()), added=added)

    def table(self, data: Any) -> Table:
        if self.positions is None or is_table(data):
            return Table(as_frame(data, "data"))
        frame, width = covariate_frame(data, []), len(self.positions)
        if (
            isinstance(frame, pd.DataFrame)
            and frame.shape == (width, 1)
            and np.ndim(data) == 1
            and width > 1
        ):
            if isinstance(data, pd.Series):
                return Table(frame.T)
            frame = frame.T.reset_index(drop=True)
        if len(frame.columns) != width:
            raise InputError(
                f"data has {plural(len(frame.columns), 'column')}, but exog had {width:,}. "
                "Give the same columns, in the same order."
            )
        frame.columns = self.positions
        return Table(frame)

    def predictor(
        self,
        table: Table,
        indices: Ints,
        slopes: Floats,
        centres: Floats,
        outside: Mapping[str, Any],
    ) -> tuple[Floats, list[str]]:
        """sum_j slope_j (column_j - centre_j) on new rows, and the factors that made
        any NaN.
        """
        values: dict[int, Value] = {}
        total, gaps = np.zeros(len(table.index)), []
        for number, encoding in enumerate(self.encodings):
            factor = encoding.factor
            if factor.code or factor.columns[0] not in table.sparse:
                values[number] = encoding.evaluate(table, outside)
                lacking: Any = np.flatnonzero(values[number].missing)
            else:
                lacking = table.sparse.gaps(factor.columns[0])
            if encoding.fill is None and len(lacking):
                total[lacking] = np.nan
                gaps.append(factor.name)
        starts = [block.start for block in self.blocks]

        def value_of(number: int) -> Value:
            return values.get(number) or self.encodings[number].evaluate(table, outside)

        def row(number: int) -> Floats:
            block = self.blocks[bisect(starts, number) - 1]
            return self.encodings[block.factor].row(
                block, value_of(block.factor), number - block.start
            )

        def part(piece: Piece) -> Floats:
            value = value_of(piece.covariate)
            x = value.codes if value.numbers is None else value.numbers[0]
            return piece.values(x, value.missing)

        @cache
        def logit(number: int) -> Floats:
            slopes = self.logits[number]
            return slopes.intercept + combined(
                slopes.indices, slopes.slopes, slopes.centres
            )

        def column(j: int) -> Floats:
            if j < len(self.recipes):
                return np.prod([row(k) for k in self.recipes[j] if k], axis=0)
            if (j := j - len(self.recipes)) < len(self.added):
                return np.prod([part(piece) for piece in self.added[j]], axis=0)
            bend = self.bends[j - len(self.added)]
            return bend.values(logit(bend.covariate), np.zeros(len(total), dtype=bool))

        def combined(indices: Ints, slopes: Floats, centres: Floats) -> Floats:
            found = np.zeros(len(total))
            for j, slope, centre in zip(indices, slopes, centres, strict=True):
                found += slope * (column(j) - centre)
            return found

        return total + combined(indices, slopes, centres), gaps

    def predict(self, data: Any, *terms: Any) -> tuple[pd.Series, list[str]]:
        """`predictor` under the index of some data, which a Dask cluster runs by partition."""
        if not (
            is_collection(data) and data.ndim == 2 and (client := current_client())
        ):
            table = self.table(*read_together([data]))
            total, gaps = self.predictor(table, *terms)
            return pd.Series(total, table.index), gaps
        from dask import delayed

        task = delayed(
            partial(run_for, this_process(), partial(_predicted, self, terms))
        )
        tasks = [task(part) for part in partitions_of(data).flat]
        found = brought_home(fetched(client, in_one_run(client, tasks, mark=_marked)))
        # An empty partition's index may be of any type.
        filled = [part for part, _ in found if len(part)] or [found[0][0]]
        total = pd.concat(filled, ignore_index=not is_table(data))
        return total, list(dict.fromkeys(name for _, gaps in found for name in gaps))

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
                        "present_value",
                        f"{name!r} was not saved with the result, so {factor.name} uses "
                        "its present value, which must be that of the fit.",
                        f"To say that it is, pass {cure}.",
                    )
        return outside


def _predicted(
    encoder: Encoder, terms: tuple[Any, ...], part: Any
) -> tuple[pd.Series, list[str]]:
    return encoder.predict(part, *terms)


def _marked(done: Any) -> tuple[Any, Mark]:
    (total, _gaps), _warnings = done
    return done, mark_of(total)
