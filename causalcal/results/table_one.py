"""Table 1: the covariates by arm, before and after weighting."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.inference.balance import Balance
from causalcal.inference.totals import Lines
from causalcal.present.exports import TextFrame
from causalcal.present.labels import Labeller
from causalcal.present.report.document import Document
from causalcal.present.report.formats import write_document
from causalcal.present.table_one import OVERALL, QUARTILES, Printed, excel_formats
from causalcal.storage.records import DataRecord, Descriptives, required

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable

# With any imputed values, or without them, or also with what only a report has.
Form = Literal["completed", "seen", "full"]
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


def in_full(
    table: pd.DataFrame,
    lines: Lines,
    described: Descriptives,
    data: DataRecord,
    arms: list[str],
) -> pd.DataFrame:
    """With a column for all the arms together, and the quartiles of what is skewed.

    `arms` are those of the table, which for an ATT may be only two of several.
    """
    n_top = len(table) - len(lines.levels)
    names = dict(zip(arms, table["before"].columns.unique("arm"), strict=True))
    added: dict[tuple[str, str, str], Floats] = {}
    places = {names[arm]: k for k, arm in enumerate(data.arm_names) if arm in names}
    if not (data.treatment or data.arms):
        # The table of a population's mean has everyone already.
        places[names[arms[0]]] = -1
    else:
        rows, lost = (
            sum(map(data.groups.__getitem__, data.arm_names)),
            sum(data.lost_rows),
        )
        sizes = _sizes(rows, lost if n_top > 1 else None, False)
        found = _statistics(lines, rows, required(described.overall), False)
        for statistic, values in found.items():
            above = sizes.get(statistic, np.full(n_top, np.nan))
            added["before", OVERALL, statistic] = np.append(above, values)
        places[OVERALL] = -1
    quartiles = np.full((len(table), len(data.arm_names) + 1, 3), np.nan)
    for k, (name, level) in enumerate(zip(lines.covariates, lines.levels, strict=True)):
        if level is None and name in described.quartiles:
            quartiles[n_top + k] = described.quartiles[name]
    for arm, place in places.items():
        for statistic, values in zip(QUARTILES, quartiles[:, place].T, strict=True):
            added["before", arm, statistic] = values
    more = pd.DataFrame(added, table.index).rename_axis(columns=table.columns.names)
    return pd.concat([table[["before"]], more, table[["after"]]], axis=1)


class TableOne(TextFrame):
    """A data frame of numbers, with forms to publish in which names and labels stay text.

    The `as_` forms have one cell for a count and its percentage, or for a mean and its standard
    deviation. pandas' own `to_latex`, `to_html`, `to_csv` and `to_excel` give all the numbers.
    """

    @property
    def _constructor(self) -> type["TableOne"]:
        return TableOne

    def _rendered(self) -> "SummaryTable":
        return Printed.of(self).as_summary_table()

    def _number_formats(self, column: Any) -> list[str]:
        return excel_formats(pd.DataFrame(self), column)

    def as_docx(self, path: str | os.PathLike[str]) -> None:
        """Write a Word file that has this table alone. It needs python-docx.

        Parameters
        ----------
        path : str or path-like
            It ends in ".docx". A file that is there is replaced whole or not at all.
        """
        document = Document("", list(Printed.of(self).as_grids()))
        write_document(path, lambda: document, [".docx"])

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
