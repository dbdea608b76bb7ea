"""Table 1: the covariates by arm, before and after weighting."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.errors import InputError
from causalcal.inference.balance import Balance
from causalcal.inference.totals import Lines
from causalcal.results.exports import TextFrame
from causalcal.results.labels import Labeller

if TYPE_CHECKING:
    from causalcal.results.rendering import SummaryTable


def build(
    lines: Lines, arms: Mapping[str, tuple[int, Balance]], label: Labeller
) -> pd.DataFrame:
    """`arms` has each one's rows and totals. The others are compared with the first."""
    numeric = np.array([level is None for level in lines.levels], dtype=bool)
    columns: dict[tuple[str, str, str], Floats] = {}
    names = label.distinct(arms)
    for when in ("before", "after"):
        first = getattr(next(iter(arms.values()))[1], when)[1]
        for name, (rows, totals) in zip(names, arms.values(), strict=True):
            count, mean, sd = getattr(totals, when)
            share = np.where(numeric, np.nan, mean)
            found = {
                "count": np.append(
                    rows,
                    np.where(numeric, np.nan, count)
                    if when == "before"
                    else rows * share,
                ),
                "percent": np.append(np.nan, 100 * share),
                "mean": np.append(np.nan, np.where(numeric, mean, np.nan)),
                "sd": np.append(np.nan, sd),
            }
            if name != names[0]:
                found["smd"] = np.append(
                    np.nan, (mean - first) / np.where(lines.sd > 0, lines.sd, np.inf)
                )
            columns |= {(when, name, statistic): v for statistic, v in found.items()}
    index = pd.MultiIndex.from_arrays(
        [
            ["Rows", *map(label, lines.covariates)],
            ["", *("" if level is None else label(level) for level in lines.levels)],
        ],
        names=["covariate", "level"],
    )
    return pd.DataFrame(columns, index).rename_axis(
        columns=["weighting", "arm", "statistic"]
    )


def _cell(row: pd.Series) -> str:
    """A count with its percentage, or a mean with its standard deviation."""
    count, percent, mean, sd = row.reindex(["count", "percent", "mean", "sd"])
    if pd.notna(mean):
        size = sd if sd > 0 else abs(mean) or 1
        digits = int(np.clip(2 - np.floor(np.log10(size)), 0, 12))
        return f"{mean:,.{digits}f}" + f" ({sd:,.{digits}f})" * bool(pd.notna(sd))
    return (
        ""
        if pd.isna(count)
        else f"{count:,.0f}" + f" ({percent:.1f}%)" * bool(pd.notna(percent))
    )


class TableOne(TextFrame):
    """A data frame of numbers, with forms to publish in which names and labels stay text.

    The `as_` forms have one cell for a count and its percentage, or for a mean and its standard
    deviation. pandas' own `to_latex`, `to_html`, `to_csv` and `to_excel` give all the numbers.
    """

    @property
    def _constructor(self) -> type["TableOne"]:
        return TableOne

    def _rendered(self) -> "SummaryTable":
        from causalcal.results.rendering import Number, SummaryTable

        if self.columns.nlevels != 3:
            raise InputError(
                "The as_ forms need all three levels of the columns. Select with a list, "
                "as in table[['before']]."
            )
        table = pd.DataFrame(self)
        # reset_index() makes columns of the names.
        if moved := [column for column in table.columns if column[1:] == ("", "")]:
            table = table.set_index(moved, append=any(table.index.names))
        arms = list(dict.fromkeys(column[:2] for column in table.columns))
        head, cells, last = [], [], None
        for when, arm in arms:
            chosen = [column[:2] == (when, arm) for column in table.columns]
            own = table.loc[:, chosen].droplevel([0, 1], axis=1)
            head.append((when if last != when else "", arm))
            cells.append([_cell(row) for _, row in own.iterrows()])
            if "smd" in own:
                head.append(("", "SMD"))
                cells.append(
                    [
                        f"{round(v, 2) + 0:.2f}" if pd.notna(v) else ""
                        for v in own["smd"]
                    ]
                )
            last = when
        rows, before = [], ()
        keys = [key if isinstance(key, tuple) else (key,) for key in table.index]
        for key, values in zip(keys, zip(*cells, strict=True), strict=True):
            # What a line has in common with the one above is not repeated.
            stubs = [
                "" if key[: j + 1] == before[: j + 1] else str(v)
                for j, v in enumerate(key)
            ]
            rows.append([*stubs, *map(Number, values)])
            before = key
        blank = [""] * table.index.nlevels
        above = [
            *blank,
            *(when and f"{when.capitalize()} weighting" for when, _ in head),
        ]
        align = "l" * len(blank) + "r" * len(head)
        return SummaryTable(
            rows, align, [*blank, *(arm for _, arm in head)], above=above, width=None
        )

    def as_text(self) -> str:
        """Plain text."""
        return self._rendered().as_text()

    def as_html(self) -> str:
        """An HTML table."""
        return self._rendered().as_html()

    def as_latex(self) -> str:
        """A LaTeX tabular, which needs no package."""
        return self._rendered().as_latex_tabular(center=False)

    def as_csv(self) -> str:
        """CSV, in which no text can be taken for a spreadsheet's formula."""
        return self._rendered().as_csv() + "\n"
