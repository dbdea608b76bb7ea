"""The summary of several imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from causalcal.inference.rubin import Imputed
from causalcal.present.rendering import SummaryTable
from causalcal.present.summaries import (
    effects_table,
    facts_table,
    number,
    rounded,
)
from causalcal.present.survival_summary import survival_tables
from causalcal.present.wording import Facts
from causalcal.storage.records import Record

_MOST_DF = 1e5


def _missing_information(effects: Imputed) -> SummaryTable:
    pooled, rows = effects.pooled, []
    # A ratio's is on its own scale, as its standard error is.
    scale = np.exp(np.where(np.array(pooled.scales) == "ratio", pooled.values, 0))
    columns = pooled.df, effects.missing_information, effects.monte_carlo_error * scale
    for name, df, fmi, noise in zip(pooled.names, *columns, strict=True):
        shown = number(df if df < _MOST_DF else np.inf, ".1f")
        rows.append([name, shown, number(fmi, ".3f"), rounded(noise, 2)])
    return SummaryTable(rows, "lrrr", ["", "df", "fmi", "MC error"])


def _mean(facts: Sequence[Facts]) -> Facts:
    def of(name: str) -> dict[str, float]:
        return dict(pd.DataFrame([getattr(own, name) for own in facts]).mean())

    left = [own.largest_smd for own in facts if own.largest_smd is not None]
    largest = float(np.mean(left)) if left else None
    return Facts(of("unadjusted"), largest, of("effective_sizes"), of("events"))


def pooled_tables(
    record: Record, effects: Imputed, facts: Sequence[Facts], alpha: float
) -> list[SummaryTable]:
    if record.members[0].survival:
        tables = survival_tables(record.members, effects.pooled, alpha)
    else:
        tables = [effects_table(effects.pooled, alpha)]
    tables.insert(1, _missing_information(effects))
    if facts:
        tables.append(facts_table(_mean(facts)))
    return tables
