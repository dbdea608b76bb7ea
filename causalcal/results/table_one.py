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

_LOST_LINES = [
    ("Outcome", "observed (described below)"),
    ("Outcome", "lost (not described)"),
]


def _statistics(
    lines: Lines, rows: int, totals: Floats, weighted: bool
) -> dict[str, Floats]:
    numeric = np.array([level is None for level in lines.levels], dtype=bool)
    count, mean, sd = totals
    share = np.where(numeric, np.nan, mean)
    return {
        "count": rows * share if weighted else np.where(numeric, np.nan, count),
        "percent": 100 * share,
        "mean": np.where(numeric, mean, np.nan),
        "sd": sd,
    }


def _sizes(rows: int, lost: int | None, weighted: bool) -> dict[str, Floats]:
    """The lines above the covariates."""
    if lost is None:
        return {"count": np.array([rows])}
    split = np.full(2, np.nan) if weighted else np.array([rows, lost])
    return {
        "count": np.append(rows, split),
        "percent": np.append(np.nan, 100 * split / (rows + lost)),
    }


def build(
    lines: Lines,
    arms: Mapping[str, tuple[int, Balance]],
    lost: Mapping[str, int] | None,
    label: Labeller,
) -> pd.DataFrame:
    """`arms` has each one's rows and totals. The others are compared with the first.

    `lost` has each one's further rows, whose outcome was lost.
    """
    top = [("Rows", "")] if lost is None else [("Rows", ""), *_LOST_LINES]
    blank, spread = np.full(len(top), np.nan), np.where(lines.sd > 0, lines.sd, np.inf)
    columns: dict[tuple[str, str, str], Floats] = {}
    names = dict(zip(arms, label.distinct(arms, label.arm), strict=True))
    first = next(iter(arms))
    for when, weighted in (("before", False), ("after", True)):
        for arm, (rows, balance) in arms.items():
            totals = getattr(balance, when)
            found = _statistics(lines, rows, totals, weighted)
            if arm != first:
                found["smd"] = (totals[1] - getattr(arms[first][1], when)[1]) / spread
            sizes = _sizes(rows, None if lost is None else lost[arm], weighted)
            for statistic, values in found.items():
                above = sizes.get(statistic, blank)
                columns[when, names[arm], statistic] = np.append(above, values)
    stubs = [
        (label(covariate), "" if level is None else label.level(covariate, level))
        for covariate, level in zip(lines.covariates, lines.levels, strict=True)
    ]
    index = pd.MultiIndex.from_tuples([*top, *stubs], names=["covariate", "level"])
    return pd.DataFrame(columns, index).rename_axis(
        columns=["weighting", "arm", "statistic"]
    )


def _cell(row: pd.Series) -> str:
    """A count with its percentage, or a mean with its standard deviation."""
    count, percent, mean, sd = row.reindex(["count", "percent", "mean", "sd"])
    if pd.notna(mean):
        size = sd if sd > 0 else abs(mean) or 1
        digits = int(np.clip(2 - np.floor(np.log10(size)), 0, 12))
        text = f"{mean:,.{digits}f}"
        return text if pd.isna(sd) else f"{text} ({sd:,.{digits}f})"
    if pd.isna(count):
        return ""
    return f"{count:,.0f}" if pd.isna(percent) else f"{count:,.0f} ({percent:.1f}%)"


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
        """Plain text.

        Returns
        -------
        str
        """
        return self._rendered().as_text()

    def as_html(self) -> str:
        """An HTML table.

        Returns
        -------
        str
        """
        return self._rendered().as_html()

    def as_latex(self) -> str:
        """A LaTeX tabular, which needs no package.

        Returns
        -------
        str
        """
        return self._rendered().as_latex_tabular(center=False)

    def as_csv(self) -> str:
        """CSV, in which no text can be taken for a spreadsheet's formula.

        Returns
        -------
        str
        """
        return self._rendered().as_csv() + "\n"
