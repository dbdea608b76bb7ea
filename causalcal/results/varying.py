"""What the results of a varying effect share, whether of one analysis or of imputations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from causalcal._digits import beside, p_value
from causalcal._types import Floats
from causalcal.checks.variation import warn_beyond_the_data
from causalcal.data.table import Table
from causalcal.design.encoding import Encoding
from causalcal.errors import InputError, check_option
from causalcal.inference.curve import band as half_widths
from causalcal.inference.estimates import Estimates
from causalcal.notes import Code, Text
from causalcal.results.estimated import EstimateResults
from causalcal.scale import caught_warnings
from causalcal.storage.records import Record, VariationRecord, required

COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]
NOT_A_CAUSE = (
    "A covariate that marks those who gain need not be the cause of their gain, and changing "
    "it need not change their effect."
)


def with_subgroups(findings: str, whole: Record) -> list[str]:
    """A result by subgroup shows only their averages."""
    pointer = Code(
        "These estimates, and their test, compare the subgroups' average effects. For how the "
        "effect varies within one, see groups[label].summary(). "
    )
    return [Text(pointer, findings) if whole.data.by else findings]


def with_p(pvalue: float) -> str:
    text = p_value(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def interval_cells(table: pd.DataFrame, scale: int = 1) -> list[list[str]]:
    """Each row's estimate and interval, all with the same digits."""
    error = scale * float(table["std_err"].max())
    numbers = scale * table[["estimate", "ci_lower", "ci_upper"]].to_numpy()
    cells = (beside(error, *row) for row in numbers)
    return [[estimate, f"{low} to {high}"] for estimate, low, high in cells]


@contextmanager
def said_once() -> Iterator[None]:
    """Several fits read the same new rows, and would each give the same warnings."""
    caught: list[Any] = []
    try:
        with caught_warnings() as caught:
            yield
    finally:
        for note in {note.code: note for note in caught}.values():
            note.warn()


class VaryingViews(EstimateResults):
    """A view reads each of `_imputations`, which for one analysis is only itself."""

    @property
    def _variation(self) -> VariationRecord:
        """The first imputation's."""
        return required(self._record.analyses[0].variation)

    def _banded(
        self,
        points: Floats,
        view: Callable[[Any], Estimates],
        narrowest: float,
        alpha: float,
        band: str | None,
    ) -> pd.DataFrame:
        """By point, the estimates that `view` gives, with their band."""
        check_option("band", band, ("pointwise", "simultaneous", None))
        estimates = self._combined(view)
        table = estimates.table(alpha)[COLUMNS].set_axis(points)
        if band == "simultaneous":
            reach = half_widths(
                estimates.covariance, estimates.df.min(), alpha, narrowest
            )
            table["ci_lower"] = table["estimate"] - reach
            table["ci_upper"] = table["estimate"] + reach
        return table

    def _new_rows(self, data: Any, encodings: list[Encoding], margin: float) -> Table:
        """For a prediction from those factors, with a warning if it goes beyond the data."""
        for encoding in encodings:
            if not encoding.rowwise:
                raise InputError(
                    f"{encoding.factor.name} depends on the other rows beside it, so it would "
                    "mean something else for new ones. Fit again with its numbers written "
                    "out, as in pd.cut(age, [0, 50, 65, 120]) or I(age > 60), or with center()."
                )
        table = self._data.design.encoder.table(data)
        warn_beyond_the_data(table, self._variation.ranges, margin)
        return table
