"""Choose the rows of an analysis, and account for those left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from causalcal._types import Bools, Ints, Rows
from causalcal.data.columns import Column, with_true_zeros
from causalcal.data.follow_up import read_times
from causalcal.data.roles import as_numeric, read_weights
from causalcal.data.table import Table
from causalcal.errors import InputError, chained, plural
from causalcal.notes import Notes, fill
from causalcal.scale import on_whole

MISSING_VALUES = "with missing values"


@dataclass(frozen=True)
class RowFlow:
    """What became of the data's rows before any fit."""

    # The rows as they were passed, and those that `subset` chose, before any `freq_weights`.
    given: int
    chosen: int
    # Those dropped, by the reason. Those with missing values are in `gaps` too, by column.
    dropped: dict[str, int]
    gaps: dict[str, int]
    # The subset, if it was text: a condition, or the name of a column.
    condition: str | None = None

    @property
    def is_narrowed(self) -> bool:
        """Whether a subset left any row out."""
        return self.chosen < self.given


@dataclass
class Selection:
    """The rows still in use, and the reasons why the others are not."""

    kept: Bools
    # What each row counts for, if not for one.
    stands_for: Ints | None
    missing: str
    advice: str
    gaps: dict[str, int] = field(default_factory=dict)
    incomplete: int = 0
    # The other rows that were dropped, by the reason.
    dropped: dict[str, int] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    @property
    def rows(self) -> Rows:
        return slice(None) if self.kept.all() else on_whole(np.flatnonzero, self.kept)

    def count(self, rows: Bools | Ints | slice = slice(None)) -> int:
        """Those still in use among some rows."""
        if self.stands_for is None:
            return int(self.kept[rows].sum())
        return int(self.stands_for[rows] @ self.kept[rows])

    @property
    def total(self) -> int:
        """The rows that there were at first."""
        return len(self.kept) if self.stands_for is None else int(self.stands_for.sum())

    def drop(self, rows: Bools, reason: str) -> None:
        if count := self.count(rows):
            self.kept = self.kept & ~rows
            self.dropped[reason] = count
            self.notes.add(
                "dropped", "Dropped {rows:row} {why}.", rows=count, why=reason
            )
        self._check_some_left()

    def drop_missing(self, gaps: Mapping[str, Bools | Ints]) -> None:
        """Each gap is a mask of the rows, or their numbers."""
        counts = {name: self.count(gap) for name, gap in gaps.items()}
        self.gaps |= {name: count for name, count in counts.items() if count}
        if self.gaps and self.missing == "raise":
            raise InputError(
                f"There are missing values in {self._by_column()}. Use missing='drop' to "
                "leave out those rows. To keep those that lack only covariates, use "
                f"missing='impute' or missing='indicator'.{self.advice}"
            )
        before, self.kept = self.count(), self.kept.copy()
        for gap in gaps.values():
            self.kept[gap] = False
        self.incomplete += before - self.count()
        self._check_some_left()

    def without_made_gaps(
        self, made: dict[str, Bools], lags: list[str]
    ) -> tuple["Selection", Rows]:
        """Without the rows where a transform gave NaN. Also the rest, among those before."""
        before = self.kept
        gaps = {name: np.zeros_like(before) for name in made}
        for name, gap in gaps.items():
            gap[before] = made[name]
        self.drop_missing(gaps)
        lagged = set(made) <= set(lags)
        cause = "a lag's first row" if lagged else "the log of a negative number"
        self.notes.warn(
            "transform_made_gaps",
            "{columns!r} gave no value for some rows, as {cause} does. Those rows were "
            "dropped.",
            "To keep them, use a transform that is defined for every value.",
            severity="caution",
            columns=list(made),
            cause=cause,
        )
        return self, np.flatnonzero(self.kept[before])

    def _by_column(self) -> str:
        ranked = sorted(self.gaps.items(), key=lambda item: -item[1])
        each = (
            fill("{name!r} ({n})", name=name, n=count) for name, count in ranked[:12]
        )
        shown = chained(each, ", ")
        return shown + (f" and {len(ranked) - 12:,} more" if len(ranked) > 12 else "")

    def _check_some_left(self) -> None:
        if not len(self.kept):
            raise InputError(
                "No rows are left: the data have none, as from a file with only its header, "
                "or the subset chooses none. Check both."
            )
        if not self.kept.any():
            why = f" Values are missing in {self._by_column()}." if self.gaps else ""
            raise InputError(
                f"No rows are left of {self.total:,}.{why} {' '.join(map(str, self.notes))} "
                "Check the data and the subset, and leave out columns without values."
            )

    def flow(self, table: Table) -> RowFlow:
        incomplete = {MISSING_VALUES: self.incomplete} if self.incomplete else {}
        dropped = self.dropped | incomplete
        return RowFlow(table.size, table.n_chosen, dropped, self.gaps, table.condition)

    def report(self) -> None:
        if not self.incomplete:
            return
        total, remedy = self.incomplete + self.count(), self.advice
        template = (
            "Dropped {rows} of {total} rows ({share:.1%}) for missing values in {gaps}."
        )
        if many := 10 * self.incomplete > total:
            template += (
                " The results describe the complete rows, which may differ from the "
                "others."
            )
        if many and self.missing == "drop":
            remedy += (
                " To keep rows that lack only covariates, write missing='impute'. Or write "
                "missing='indicator', if an unrecorded value cannot have swayed the "
                "treatment."
            )
        self.notes.add(
            "incomplete_rows",
            template,
            remedy.strip(),
            severity="doubt" if many else "remark",
            rows=self.incomplete,
            total=total,
            share=self.incomplete / total,
            gaps=self._by_column(),
        )


def complete_rows(
    table: Table,
    outcome: list[Column],
    roles: Mapping[str, Column],
    needed: list[Column],
    lacking: Mapping[str, Bools | Ints],
    *,
    left_out: Mapping[str, Bools],
    missing: str,
    blank_is_a_person: bool,
    partial: bool,
    advice: str,
) -> Selection:
    """Drop the rows that are empty, lack a `needed` column, or have a weight or exposure of 0.

    `lacking` has the gaps of the covariates that are needed too.

    With `partial` a missing outcome is data. If the table has no other column, a row
    without any value is then such a person, and not an empty line.
    """
    blank = None
    if not blank_is_a_person:
        masks = [column.missing for column in (*outcome, *roles.values())]
        blank = table.blank_among(on_whole(np.all, masks, 0))
    rules = len(table.index), table.stands_for, missing, advice, partial, left_out
    return on_whole(
        _selected, blank, outcome, dict(roles), needed, dict(lacking), *rules
    )


def _selected(
    blank: Bools | None,
    outcome: list[Column],
    roles: Mapping[str, Column],
    needed: list[Column],
    lacking: Mapping[str, Bools | Ints],
    n_rows: int,
    stands_for: Ints | None,
    missing: str,
    advice: str,
    partial: bool,
    left_out: Mapping[str, Bools],
) -> Selection:
    selection = Selection(np.ones(n_rows, dtype=bool), stands_for, missing, advice)
    if blank is not None:
        selection.drop(blank, "without any value")
        if partial and missing in ("indicator", "impute") and blank.any():
            selection.notes.warn(
                "blank_rows",
                "Rows without any value were taken for empty lines, and not for people whose "
                "outcome is missing.",
                "To keep them, give the data a column, such as an identifier, that they have a "
                "value in.",
            )
    for reason, rows in left_out.items():
        selection.drop(rows, reason)
    gaps: dict[str, Bools] = {}
    for column in needed:
        if column.missing.any():
            gaps[column.name] = gaps.get(column.name, False) | column.missing
    selection.drop_missing(
        gaps
        | {
            n
            if n not in gaps or np.array_equal(gap, gaps[n])
            else f"{n} (covariate)": gap
            for n, gap in lacking.items()
        }
    )
    if "weights" in roles:
        zero = np.zeros_like(selection.kept)
        zero[selection.rows] = (
            read_weights(roles["weights"].take(selection.rows), "weights") == 0
        )
        selection.drop(zero, "with a sampling weight of zero")
    if "exposure" in roles:
        _drop_unexposed(selection, roles["exposure"], outcome)
    return selection


def _drop_unexposed(
    selection: Selection, exposure: Column, outcome: list[Column]
) -> None:
    zero = np.zeros_like(selection.kept)
    zero[selection.rows] = read_times(exposure.take(selection.rows), "exposure")[0] == 0
    for column in (column.take(np.flatnonzero(zero)) for column in outcome):
        counts = as_numeric(column)
        if counts and (events := column.count(with_true_zeros(counts).floats() > 0)):
            raise InputError(
                f"The exposure {exposure.name!r} is 0 in {plural(events, 'row')} where "
                f"{counts.name!r} is not. An event needs some time at risk. If times were "
                "rounded down, give those rows a part of a unit, such as a half."
            )
    selection.drop(zero, "with no exposure")
