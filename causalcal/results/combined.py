"""A result that combines those of its members, such as subgroups or imputations."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.present.labels import Labeller
from causalcal.present.plots import SCORE_BINS
from causalcal.present.vocabulary import Vocabulary
from causalcal.results.base import Results
from causalcal.results.diagnostics import Diagnostics
from causalcal.results.estimated import EstimateResults
from causalcal.storage.records import Record


def together(parts: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    """Under each name, the values of all the parts that have it."""
    names = dict.fromkeys(chain(*parts))
    return {
        name: np.concatenate([part[name] for part in parts if name in part])
        for name in names
    }


def worst_first(checks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The checks of several analyses, as one table."""
    table = pd.concat(checks)
    return table.iloc[np.lexsort((-table["shift_in_errors"].abs(), ~table["fails"]))]


class CombinedResults(EstimateResults, Diagnostics):
    """A subclass says how the members' effects and tables are joined. All else is theirs."""

    _sections: ClassVar[tuple[str, ...]] = ("effects", "members", "members_kind")
    # What a figure says of values from all the members.
    _all_members: ClassVar[str]

    @abstractmethod
    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """The same table of each member, as one."""

    @abstractmethod
    def _one_at_a_time(self, name: str) -> str:
        """How to get what only a member has."""

    def _member(self, record: Record) -> Any:
        elsewhere = {*self._elsewhere, *self._data.groups, *self._data.by}
        return Results._kinds[str(self._record.members_kind)](record, elsewhere)

    @property
    def _members(self) -> list[Any]:
        return list(map(self._member, self._record.members))

    @property
    def _first(self) -> Any:
        return self._member(self._record.members[0])

    def _instead_of(self, name: str) -> str | None:
        if hasattr(type(self._first), name):
            return self._one_at_a_time(name)
        return cast(str | None, self._first._instead_of(name))

    @property
    def _measure(self) -> str:
        measure, *others = {member._measure for member in self._members}
        return "mean" if others else str(measure)

    @property
    def _comparisons(self) -> list[str | None]:
        return list(self._first._comparisons)

    def _add_words(self, words: Vocabulary) -> None:
        for member in self._members:
            member._add_words(words)
        words.measure = self._measure
        words.add_titles({e.name: e for e in self._first._describe(words.measure)}, [])
        words.add_titles(self._described, [])

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """The arms' means of each column, before and after weighting, over all the members.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            Each subgroup's table under its label, or the mean of the imputations' tables. That
            also has each difference's range, as in `smd_after_min` and `smd_after_max`, and
            the number of `imputations` that have the column, as a grown one may be in few.
        """
        return self._joined(
            [
                member.balance(estimand, all_levels=all_levels)
                for member in self._members
            ]
        )

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """For each arm, how far its weights rest on a few rows, over all the members.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.

        Returns
        -------
        pandas.DataFrame
            Each subgroup's table under its label, or the mean of the imputations' tables.
        """
        return self._joined([member.overlap(estimand) for member in self._members])

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """All the members' rows, each under its own fit."""
        scores, titles = zip(
            *(m._scores(arm, label) for m in self._members), strict=True
        )
        summed = {
            name: rows.reshape(-1, SCORE_BINS).sum(axis=0)
            for name, rows in together(scores).items()
        }
        # A member that lost outcomes has more to say.
        return summed, f"{max(titles, key=len)} ({self._all_members})"
