"""Two sets of columns as one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.working import DenseWorking


@dataclass(frozen=True)
class Joined:
    """Column j is number `places[j]` among the columns of `first` and then `second`."""

    first: Any
    second: Any
    places: Ints

    @classmethod
    def end_to_end(cls, first: Any, second: Any) -> "Joined":
        return cls(first, second, np.arange(first.n_columns + second.n_columns))

    @property
    def n_rows(self) -> int:
        return int(self.first.n_rows)

    @property
    def n_columns(self) -> int:
        return len(self.places)

    def gradient(self, slopes: Floats) -> Floats:
        parts = self.first.gradient(slopes), self.second.gradient(slopes)
        return np.concatenate(parts)[self.places]

    def constant(self) -> Bools:
        return np.concatenate([self.first.constant(), self.second.constant()])[
            self.places
        ]

    def columns(self, indices: Ints, rows: Rows) -> Floats:
        places = self.places[indices]
        later = places >= self.first.n_columns
        early = self.first.columns(places[~later], rows)
        if not later.any():
            return early
        values = np.empty((len(places) + 1, early.shape[1]))
        values[np.append(True, ~later)] = early
        values[1:][later] = self.second.columns(
            places[later] - self.first.n_columns, rows
        )[1:]
        return values

    def take(self, rows: Ints) -> "Joined":
        return replace(self, first=self.first.take(rows), second=self.second.take(rows))

    def work_on(self, indices: Ints, keep: bool = True) -> DenseWorking:
        return DenseWorking(self, indices, keep)

    def rough(self) -> None:
        return None
