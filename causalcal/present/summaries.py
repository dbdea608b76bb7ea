"""What the summaries say."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from causalcal._digits import amount, decimals_for
from causalcal.design.matrix import count_without_bends
from causalcal.errors import listing, sentence
from causalcal.inference.estimates import Estimates
from causalcal.notes import Note
from causalcal.present.notes import notes_of
from causalcal.present.rendering import Number, Summary, SummaryTable
from causalcal.present.vocabulary import units_of
from causalcal.present.wording import Facts, Wording, assumptions, explanations
from causalcal.storage.records import DataRecord, Record, ScoreRecord, required

_MOST_FITS, _MOST_DIGITS = 12, 10
# A label, and its value.
Entry = tuple[str, str]


def number(value: float, spec: str) -> Number:
    return Number(format(value, spec))


def rounded(value: float, digits: int = 4) -> Number:
    """Without commas, since programs read these tables."""
    return Number(amount(value, digits, commas=False))


def _two_columns(
    left: Sequence[Entry], right: Sequence[Entry], title: str = ""
) -> SummaryTable:
    rows = []
    for entries in zip_longest(left, right, fillvalue=("", Number())):
        row = []
        for label, value in entries:
            row += [f"{label}:" if label else "", value]
        rows.append(row)
    return SummaryTable(rows, "lrlr", title=title)


def _header(
    title: str,
    data: DataRecord,
    left: list[Entry],
    adaptive: bool = False,
    groups: dict[str, int] | None = None,
    pooled: bool = False,
) -> SummaryTable:
    """Imputations may each have their own columns, so `pooled` ones are not counted."""
    usual = {
        f"{sentence(arm)} rows": rows for arm, rows in reversed(data.groups.items())
    }
    counts = {
        "No. Observations": data.nobs,
        **(groups or usual),
        "Rows dropped": data.rows_dropped,
    }
    if not pooled:
        counts["Columns"] = count_without_bends(data.design)
        counts["Columns dropped"] = len(data.design.dropped)
        if adaptive:
            counts["Columns added"] = len(data.design.added)
    drawn = {
        "Exposure": data.exposure,
        "Weights": data.weights,
        "Freq. weights": data.frequency,
        "Strata": data.n_strata,
        "Clusters": data.clusters,
        "Design df": data.n_strata and (data.clusters or data.nobs) - data.n_strata,
    }
    left = left + [(label, str(value)) for label, value in drawn.items() if value]
    right = [(label, number(count, "d")) for label, count in counts.items()]
    return _two_columns(left, right, title)


def _format_for(table: pd.DataFrame) -> str:
    """Three digits of the least standard error, or all the whole ones, if they fit."""
    errors = table["std_err"][np.isfinite(table["std_err"]) & (table["std_err"] > 0)]
    error = errors.min() if len(errors) else 0.01
    sizes = table[["estimate", "ci_lower", "ci_upper"]].abs().to_numpy()
    whole = math.floor(math.log10(sizes[np.isfinite(sizes)].max(initial=0) or 1)) + 1
    decimals = decimals_for(error, 3)
    # Fewer digits of the error are better than scientific notation.
    room = _MOST_DIGITS - max(whole, 1)
    if decimals_for(error, 1) <= room:
        return f"z.{min(decimals, room)}f"
    return f".{min(max(whole - math.floor(math.log10(error)) + 1, 3), 5)}e"


def _format_of_statistic(statistic: float) -> str:
    return ".3f" if abs(statistic) < 1e3 else ".0f" if abs(statistic) < 1e7 else ".1e"


def _effect_rows(table: pd.DataFrame) -> list[list[str]]:
    spec = _format_for(table)
    return [
        [
            str(name),
            number(row.estimate, spec),
            number(row.std_err, ".2e" if "e" in spec else spec),
            number(row.statistic, _format_of_statistic(row.statistic)),
            number(row.p_value, ".3f"),
            number(row.ci_lower, spec),
            number(row.ci_upper, spec),
        ]
        for name, row in table.iterrows()
    ]


def effects_table(estimates: Estimates, alpha: float) -> SummaryTable:
    """Effects in the same units have the same digits."""
    table = estimates.table(alpha)
    by_units = table.groupby(np.array(units_of(table.index)))
    found = {row[0]: row for _, own in by_units for row in _effect_rows(own)}
    rows = [found[name] for name in table.index]
    letter = "z" if np.isinf(estimates.df).all() else "t"
    ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    head = ["", "estimate", "std err", letter, f"P>|{letter}|", *ends]
    return SummaryTable(rows, "lrrrrrr", head)


def _kept(data: DataRecord) -> list[str]:
    kept = data.design.kept
    return [f"Kept without a penalty: {listing(kept, 20)}."] if kept else []


def of_effects(
    record: Record,
    wording: Wording,
    headline: str,
    tables: list[SummaryTable],
    notes: list[Note],
) -> Summary:
    """The head that all have, these `tables`, what is assumed, and these `notes`."""
    data, effects = record.data, required(record.effects)
    first = record.analyses[0]
    analysis = required(first.analysis)
    left = [("Time" if first.survival else "Outcome", data.response)]
    if data.treatment:
        left += [("Treatment", data.treatment[0]), ("Treated label", data.treatment[1])]
    left += wording.header
    if record.trimming:
        left.append(("Rows trimmed", number(record.trimming.count, "d")))
    if not first.survival:
        left += [("Method", analysis.method), ("Family", analysis.family)]
    left.append(("Covariance Type", effects.cov_type))
    header = _header(
        wording.title,
        data,
        left,
        analysis.adaptive,
        wording.counts,
        bool(record.pooled),
    )
    meanings = [f"{'; '.join(wording.meanings)}."] if wording.meanings else []
    said = [*meanings, *explanations(wording, record), assumptions(wording, record)]
    return Summary([header, *tables], [*said, *_kept(data), *notes], headline)


def _params(record: Record, alpha: float) -> SummaryTable:
    effects = required(record.effects)
    return effects_table(effects.estimates.select(effects.shown), alpha)


def facts_table(facts: Facts) -> SummaryTable:
    entries = {sentence(name): rounded(v) for name, v in facts.unadjusted.items()}
    if facts.largest_smd is not None:
        entries["Largest SMD left"] = number(facts.largest_smd, ".3f")
    for title, by_arm in (
        ("Effective size", facts.effective_sizes),
        ("Events", facts.events),
    ):
        entries |= {f"{title}, {arm}": number(v, ".0f") for arm, v in by_arm.items()}
    listed = list(entries.items())
    return _two_columns(listed[::2], listed[1::2])


def fits_and_facts(record: Record, facts: Facts | None) -> list[SummaryTable]:
    rows, tables = [], []
    for fit in record.fits:
        penalty, terms = rounded(fit.penalty), number(len(fit.indices), "d")
        rows.append([fit.name, fit.loss, penalty, fit.rule, terms])
    if len(rows) <= _MOST_FITS:
        head = ["Fit", "loss", "penalty", "chosen by", "terms"]
        tables.append(SummaryTable(rows, "lrrrr", head))
    if facts:
        tables.append(facts_table(facts))
    return tables


def analysis_tables(
    record: Record, facts: Facts | None, alpha: float
) -> list[SummaryTable]:
    return [_params(record, alpha), *fits_and_facts(record, facts)]


def _subgroup(data: DataRecord, facts: Facts) -> dict[str, str]:
    control, treated, *lost = data.groups.values()
    (unadjusted,) = facts.unadjusted.values()
    return {
        "treated/control": f"{treated}/{control}",
        "lost": str(sum(lost)),
        "effective": "/".join(f"{size:.0f}" for size in facts.effective_sizes.values()),
        "events": "/".join(f"{count:.0f}" for count in facts.events.values()),
        "unadj.": rounded(unadjusted),
        "SMD left": "" if facts.largest_smd is None else f"{facts.largest_smd:.3f}",
    }


def subgroup_tables(
    record: Record, facts: Sequence[Facts | None], alpha: float
) -> list[SummaryTable]:
    rows = []
    for name, member, own in zip(
        record.data.groups, record.members, facts, strict=True
    ):
        cells = _subgroup(member.data, required(own))
        rows.append([name, *map(Number, cells.values())])
    table = SummaryTable(rows, "lrrrrrr", ["Subgroup", *cells])
    return [_params(record, alpha), table]


def of_fit(record: Record, params: pd.Series) -> Summary:
    data, fit = record.data, required(record.fit)
    title = "Lasso GLM Results"
    left = [("Dep. Variable", data.response), ("Loss", fit.loss)]
    notes = ["Lasso coefficients are shrunk, and have no valid naive standard errors."]
    if not fit.penalty:
        notes = ["No standard errors are given for the coefficients."]
    if isinstance(fit, ScoreRecord):
        title, arms = "Propensity Score Results", list(data.groups)
        if data.treatment:
            left.append(("Treated label", data.treatment[1]))
        left.append(("Balances", f"arm {fit.source} ({arms[fit.source]})"))
        later = arms[max(fit.source, fit.target)]
        notes.append(f"The coefficients are for the log odds of being {later}.")
    left += [
        ("Penalty", rounded(fit.penalty)),
        ("Chosen by", fit.rule),
        ("Selected terms", number(len(fit.indices), "d")),
        ("Converged", str(fit.converged)),
    ]
    selected = params.iloc[np.append(0, fit.indices + 1)]
    rows = [[str(name), rounded(value, 6)] for name, value in selected.items()]
    tables = [_header(title, data, left), SummaryTable(rows, "lr", ["", "coef"])]
    return Summary(tables, [*notes, *_kept(data), *notes_of(record)])
