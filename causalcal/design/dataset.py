"""A model's data, once they have been read."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.columns import Column, clean
from causalcal.data.follow_up import read_times
from causalcal.data.frames import as_series
from causalcal.data.roles import (
    Treatment,
    read_classes,
    read_labels,
    read_outcome,
    read_treatment,
)
from causalcal.data.sampling import Sampling
from causalcal.data.selection import RowFlow
from causalcal.design.columns.standardized import Standardized
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.matrix import Design, Stored, restrict
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError, plural
from causalcal.notes import Notes, warnings_given
from causalcal.scale import index_at, on_whole, one_blas_thread, stored_of, whole_index
from causalcal.scale.blocks import Blocks
from causalcal.scale.frequency_rows import FrequencyRows
from causalcal.scale.vector import adopted


@dataclass(frozen=True)
class Dataset:
    """A model's data on the rows used.

    The `rows`, the `response` and the roles are as they were read, which is in whole columns,
    and for a table of counts with some copies of each row. `by_row` takes a vector from those
    to the rows as the fits have them.
    """

    specification: Specification
    rows: Rows
    index: pd.Index
    response: Column
    sampling: Sampling
    design: Design
    flow: RowFlow
    notes: Notes
    # Among the rows as read, the first copy of each.
    firsts: Rows
    # The nonzero values that an interaction needed.
    min_nonzero: float = 0
    # If the design has imputed values, the covariates with their gaps.
    seen: CovariateStore | None = None

    @property
    def blocks(self) -> Blocks | None:
        return self.stored.covariates.blocks

    def by_row(self, values: Any) -> Any:
        return as_fitted(self.blocks, self.firsts, values)

    @property
    def stored(self) -> Stored:
        assert self.design.stored is not None
        return self.design.stored

    @property
    def columns(self) -> Standardized:
        """The design as the solvers get it."""
        return self.stored.for_solvers

    @cached_property
    def cluster_labels(self) -> pd.Index | None:
        """The user's label of each cluster, in the order of its code, after any stratum's."""
        if (cluster := self.sampling.cluster) is None:
            return None
        roles = ("strata", "cluster") if self.sampling.n_strata else ("cluster",)
        columns = [self.role(role).take(self.firsts) for role in roles]
        return on_whole(_cluster_labels, stored_of(cluster), columns)

    def part(self, rows: Ints) -> "Dataset":
        """Some of the rows, with the same columns but for those that are of no use there."""
        sampling, size = self.sampling.take(rows), len(self.specification.table.index)
        as_read = size, self.rows, self.firsts, self.response
        among, response = on_whole(_part, stored_of(rows), *as_read)
        return replace(
            self,
            rows=among,
            firsts=slice(None),
            index=index_at(self.index, rows),
            response=response,
            sampling=sampling,
            design=restrict(self.design, rows, sampling.weights),
            flow=RowFlow(len(rows), len(rows), {}, {}),
            notes=Notes(),
            seen=self.seen and self.seen.take(rows),
        )

    def without(self, rows: Bools) -> "Dataset":
        """Unlike a `part`, this keeps what was said of the whole."""
        if not rows.any():
            return self
        with one_blas_thread:
            rest = self.part(np.flatnonzero(~rows))
        return replace(rest, flow=self.flow, notes=self.notes)

    def classes(
        self, roles: list[str], subject: str, what: str, most: int
    ) -> tuple[Ints, list[Any]]:
        """The classes of these roles, with a warning for any that has lost all its rows."""
        columns = [self.role(role) for role in roles]
        for role, column in zip(roles, columns, strict=True):
            left = set(column.codes()[1])
            if gone := [
                v for v in self.specification.roles[role].codes()[1] if v not in left
            ]:
                self.notes.warn(
                    "class_dropped",
                    "All the rows with {column!r} equal to {values!r} were dropped, so the "
                    "{what} lack those. See the notes on dropped rows.",
                    severity="caution",
                    column=column.name,
                    values=gone,
                    what=what,
                )
        codes, labels = on_whole(read_classes, columns, subject, what, most, self.notes)
        return self.by_row(codes), labels

    def role(self, name: str) -> Column:
        return self.specification.roles[name].take(self.rows)

    def treatment(self, column: Column, *args: Any, cure: str = "") -> Treatment:
        """As `read_treatment`."""
        found = on_whole(partial(read_treatment, cure=cure), column, *args)
        return replace(found, values=self.by_row(found.values))

    def outcome(self, family: str) -> Floats:
        return self.by_row(on_whole(read_outcome, self.response, family))

    @cached_property
    def exposure(self) -> Floats | None:
        """Each row's time at risk. It is a factor of the sampling weights."""
        if "exposure" not in self.specification.roles:
            return None
        return self.by_row(on_whole(read_times, self.role("exposure"), "exposure")[0])

    def per_exposure(self, counts: Floats) -> Floats:
        return counts if self.exposure is None else counts / self.exposure

    def fold_labels(self, cv: Any, notes: Notes) -> Ints:
        """Folds from a column's name, or a label for each row of the data or each row used."""
        spec = self.specification
        if as_used := self._is_for_rows_used(cv):
            column = clean(as_series(cv, "cv"), str(getattr(cv, "name", None) or "cv"))
            spec.check_not_taken_in(column, "fold label")
        else:
            with warnings_given() as warned:
                column = spec.table.vector(cv, "cv")
            notes.keep(warned)
            spec.check_not_taken_in(column, "fold label")
            column = column.take(self.rows)
        if column.missing.any():
            raise InputError(
                f"The fold labels {column.name!r} are missing in "
                f"{plural(column.count(column.missing), 'row')}. Give every row a fold."
            )
        labels = on_whole(read_labels, column, notes)
        return np.asarray(labels if as_used else self.by_row(labels))

    def _is_for_rows_used(self, cv: Any) -> bool:
        if isinstance(cv, str) or len(self.index) == len(
            self.specification.table.full_index
        ):
            return False
        if isinstance(cv, pd.Series | pd.DataFrame):
            return bool(cv.index.equals(whole_index(self.index)))
        return len(as_series(cv, "cv")) == len(self.index)


def as_fitted(blocks: Blocks | None, firsts: Rows, values: Any) -> Any:
    """A vector on the rows as they were read, on those that the fits have."""
    if isinstance(blocks, FrequencyRows):
        return blocks.holding(values[firsts])
    return adopted(values, blocks) if blocks else np.asarray(values)


def _part(
    chosen: Ints, size: int, rows: Rows, firsts: Rows, response: Column
) -> tuple[Ints, Column]:
    return np.arange(size)[rows][firsts][chosen], response.take(firsts).take(chosen)


def _cluster_labels(cluster: Ints, columns: list[Column]) -> pd.Index:
    first, found = np.unique(cluster, return_index=True)[1], []
    for column in columns:
        codes, levels = column.take(first).codes()
        labels = [levels[code] for code in codes]
        found.append(pd.Index(labels, name=column.name, tupleize_cols=False))
    return pd.MultiIndex.from_arrays(found) if len(found) > 1 else found[0]
