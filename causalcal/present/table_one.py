"""Table 1 as it is printed: a cell of text for each arm, and formats for Excel."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._digits import decimals_for
from causalcal._types import Floats
from causalcal.errors import InputError
from causalcal.present.report.document import Grid, GridRow

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable

# In `attrs`: for "arm" and "subgroup", what the printed forms show in place of each name.
SHOWN_AS = "shown_as"
# In a report: the arm that is all of them, with a space that no real arm's name ends in, and
# the statistics of a skewed covariate.
OVERALL, QUARTILES = "Overall ", ["lower quartile", "median", "upper quartile"]
_MEDIAN = "median (quartiles)"
_MOST_DECIMALS, _COLUMNS_ON_A_PAGE = 12, 6
# Of a mean. A smaller standard deviation is that of a constant.
_ROUNDING = 1e-7
_EXCEL_FORMATS = {"count": "#,##0", "percent": "0.0", "smd": "0.00"}
_NOTE = (
    "Cells are a mean (standard deviation) or a count (percent). SMD is the difference from "
    "the first arm, in standard deviations of all arms together."
)
_OF_WEIGHTING = " A count after weighting is the arm's size times its weighted share."


def _largest(table: pd.DataFrame, statistic: str) -> pd.Series:
    chosen = table.columns.get_level_values(-1) == statistic
    return table.loc[:, chosen].astype(float).abs().max(axis=1)


def _digits(table: pd.DataFrame) -> list[tuple[int, bool]]:
    """For each line, the decimals that its cells share, and whether they have commas."""
    found = []
    for mean, sd in zip(_largest(table, "mean"), _largest(table, "sd"), strict=True):
        size = sd if sd > 0 and not sd < _ROUNDING * mean else mean or 1
        # A year gets no comma.
        commas = mean >= 1e4 or sd >= 1e3
        found.append((min(decimals_for(size, 3), _MOST_DECIMALS), commas))
    return found


def _cell(numbers: Floats, decimals: int, commas: bool) -> str:
    """A count with its percentage, or a mean with its standard deviation."""
    count, percent, mean, sd = numbers
    if pd.notna(mean):
        spec = f"z{',' * commas}.{decimals}f"
        return f"{mean:{spec}}" if pd.isna(sd) else f"{mean:{spec}} ({sd:{spec}})"
    if pd.isna(count):
        return ""
    return f"{count:,.0f}" if pd.isna(percent) else f"{count:,.0f} ({percent:.1f}%)"


def _median_cell(numbers: Floats, decimals: int, commas: bool) -> str:
    if np.isnan(numbers).any():
        return ""
    lower, median, upper = (f"{value:z{',' * commas}.{decimals}f}" for value in numbers)
    return f"{median} ({lower} to {upper})"


def excel_formats(table: pd.DataFrame, column: Any) -> list[str]:
    """For each row of a column, the format that shows the digits of the printed forms."""
    statistic = column[-1] if isinstance(column, tuple) else column
    if statistic not in ("mean", "sd"):
        return [_EXCEL_FORMATS.get(statistic, "General")] * len(table)
    return [
        f"#,##0.{'0' * decimals}".removesuffix(".") for decimals, _ in _digits(table)
    ]


@dataclass(frozen=True)
class PrintedColumn:
    when: str
    title: str
    cells: list[str]


@dataclass(frozen=True)
class Printed:
    """Each of the `keys` has a row's names, under the levels in `names`."""

    names: list[Any]
    keys: list[tuple[str, ...]]
    columns: list[PrintedColumn]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Printed":
        if table.columns.nlevels != 3:
            raise InputError(
                "The as_ forms need all three levels of the columns. Select with a list, "
                "as in table[['before']]."
            )
        shown, table = table.attrs.get(SHOWN_AS, {}), pd.DataFrame(table)
        # reset_index() makes columns of the names.
        if moved := [column for column in table.columns if column[1:] == ("", "")]:
            table = table.set_index(moved, append=any(table.index.names))
        names = [
            name[0] if isinstance(name, tuple) else name for name in table.index.names
        ]
        if "subgroup" in names:
            table = table.rename(
                index=shown.get("subgroup", {}), level=names.index("subgroup")
            )
        columns, digits = [], _digits(table)
        is_skewed = _largest(table, "median").notna().tolist()

        def with_medians(cells: Sequence[Any], medians: Sequence[Any]) -> list[Any]:
            lines = zip(cells, medians, is_skewed, strict=True)
            return [cell for *both, skewed in lines for cell in both[: 1 + skewed]]

        blank = [""] * len(table)
        parts = dict.fromkeys(column[:2] for column in table.columns)
        for when, arm in sorted(parts, key=lambda part: part[1] != OVERALL):
            chosen = [column[:2] == (when, arm) for column in table.columns]
            part = table.loc[:, chosen].droplevel([0, 1], axis=1)
            numbers, quartiles = (
                zip(part.reindex(columns=names).to_numpy(float), digits, strict=True)
                for names in (["count", "percent", "mean", "sd"], QUARTILES)
            )
            title = shown.get("arm", {}).get(
                arm, arm.rstrip() if arm == OVERALL else arm
            )
            cells = [_cell(row, *how) for row, how in numbers]
            medians = [_median_cell(row, *how) for row, how in quartiles]
            columns.append(PrintedColumn(when, title, with_medians(cells, medians)))
            if "smd" in part:
                smds = [
                    "" if np.isnan(value) else f"{value:z.2f}" for value in part["smd"]
                ]
                columns.append(PrintedColumn(when, "SMD", with_medians(smds, blank)))
        keys = [key if isinstance(key, tuple) else (key,) for key in table.index]
        keys = with_medians(keys, [(*key[:-1], _MEDIAN) for key in keys])
        return cls(names, [tuple(map(str, key)) for key in keys], columns)

    def as_summary_table(self) -> "SummaryTable":
        from causalcal.present.rendering import Number, SummaryTable

        rows, before = [], tuple[str, ...]()
        for k, key in enumerate(self.keys):
            # What a line has in common with the one above is not repeated.
            stubs = [
                "" if key[: j + 1] == before[: j + 1] else v for j, v in enumerate(key)
            ]
            rows.append([*stubs, *(Number(column.cells[k]) for column in self.columns)])
            before = key
        blank = [""] * len(self.names)
        above = [
            text
            for title, span in _spanning(self.columns)
            for text in [title, *[""] * (span - 1)]
        ]
        head = [*blank, *(column.title for column in self.columns)]
        align = "l" * len(blank) + "r" * len(self.columns)
        return SummaryTable(rows, align, head, above=blank + above, width=None)

    def _grid_rows(self, columns: list[PrintedColumn]) -> list[GridRow]:
        """A subgroup, and a covariate with several lines, gets a row above those."""
        cells = ([column.cells[k] for column in columns] for k in range(len(self.keys)))
        both = zip(self.keys, cells, strict=True)
        lines = (line for line in both if line[0][-1] != _MEDIAN or any(line[1]))
        if self.names[-2:] != ["covariate", "level"]:
            return [
                GridRow(", ".join(filter(None, key)), cells) for key, cells in lines
            ]
        rows = []
        for outer, within in groupby(lines, lambda line: line[0][:-2]):
            if outer:
                rows.append(GridRow(", ".join(outer), bold=True))
            for covariate, group in groupby(within, lambda line: line[0][-2]):
                (key, first), *others = group
                if not others:
                    rows.append(GridRow(": ".join(filter(None, key[-2:])), first))
                    continue
                if key[-1]:
                    others.insert(0, (key, first))
                rows.append(GridRow(covariate, [] if key[-1] else first))
                rows += [
                    GridRow(key[-1], cells, indented=True) for key, cells in others
                ]
        return rows

    def _pages(self) -> list[list[PrintedColumn]]:
        """The columns, in sets that fit across a page. An arm stays with its SMD."""
        if len(self.columns) <= _COLUMNS_ON_A_PAGE:
            return [self.columns]
        pages: list[list[PrintedColumn]] = []
        for column in self.columns:
            goes_on = pages and column.when == pages[-1][0].when
            has_room = goes_on and len(pages[-1]) + 2 <= _COLUMNS_ON_A_PAGE
            if not (has_room or (goes_on and column.title == "SMD")):
                pages.append([])
            pages[-1].append(column)
        return pages

    def as_grids(self, note: str = "", continued: bool = False) -> list[Grid]:
        grids, pages = list[Grid](), self._pages()
        is_weighted = any(column.when == "after" for column in self.columns)
        note = f"{_NOTE}{_OF_WEIGHTING * is_weighted} {note}".strip()
        for columns in pages:
            caption = "Table 1. The covariates by arm"
            caption += ", before and after weighting" * is_weighted
            if continued or grids:
                caption = "Table 1, continued"
            grids.append(
                Grid(
                    caption,
                    ["", *(column.title for column in columns)],
                    self._grid_rows(columns),
                    note if columns is pages[-1] else "",
                    _spanning(columns) if is_weighted else [],
                )
            )
        return grids


def _spanning(columns: list[PrintedColumn]) -> list[tuple[str, int]]:
    by_time = groupby(columns, lambda column: column.when)
    return [
        (f"{when.capitalize()} weighting", len(list(group))) for when, group in by_time
    ]
