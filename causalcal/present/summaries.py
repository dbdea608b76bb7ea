"""What the summaries say."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain, zip_longest

import numpy as np
import pandas as pd

from causalcal._digits import amount, beside, decimals_for, fixed
from causalcal.design.matrix import count_without_bends
from causalcal.errors import listing, sentence
from causalcal.inference.estimates import Estimates
from causalcal.inference.rubin import Imputed
from causalcal.notes import Note
from causalcal.present.descriptions import (
    Facts,
    Wording,
    assumptions,
    explanations,
    has_known_odds,
)
from causalcal.present.notes import notes_of
from causalcal.present.rendering import Number, Summary, SummaryTable
from causalcal.storage.records import DataRecord, Record, ScoreRecord, required

_MOST_FITS, _MOST_DIGITS, _MOST_DF = 12, 10, 1e5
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


def _end(value: float, spec: str, null: float) -> Number:
    """Rounding must not hide on which side of no effect an interval ends."""
    if spec.endswith("e"):
        return number(value, spec)
    return Number(fixed(value, int(spec[2:-1]), null=null))


def _effect_rows(table: pd.DataFrame) -> list[list[str]]:
    spec = _format_for(table)
    return [
        [
            str(name),
            number(row.estimate, spec),
            number(row.std_err, ".2e" if "e" in spec else spec),
            number(row.statistic, _format_of_statistic(row.statistic)),
            number(row.p_value, ".3f"),
            _end(row.ci_lower, spec, row.null),
            _end(row.ci_upper, spec, row.null),
        ]
        for name, row in table.iterrows()
    ]


def effects_table(
    estimates: Estimates, table: pd.DataFrame, units: list[str], alpha: float
) -> SummaryTable:
    """`table` is that of the `estimates`. Effects in the same units have the same digits."""
    table = table.assign(null=[float(scale == "ratio") for scale in estimates.scales])
    by_units = table.groupby(np.array(units))
    found = {row[0]: row for _, alike in by_units for row in _effect_rows(alike)}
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
    tests: list[str],
    notes: list[Note],
) -> Summary:
    """The head that all have, these `tables` and `tests`, what is assumed, and the `notes`."""
    left = list(wording.header)
    if record.data.randomized:
        left.append(("Randomized", record.data.probabilities or "yes"))
    if record.trimming:
        left.append(("Rows trimmed", number(record.trimming.count, "d")))
    left += [*wording.method, ("Covariance Type", required(record.effects).cov_type)]
    adaptive = required(record.analyses[0].analysis).adaptive
    header = _header(
        wording.title, record.data, left, adaptive, wording.counts, record.pooled
    )
    meanings = [f"{'; '.join(wording.meanings)}."] if wording.meanings else []
    said = [
        *meanings,
        *tests,
        *explanations(wording, record),
        assumptions(wording, record),
    ]
    return Summary([header, *tables], [*said, *_kept(record.data), *notes], headline)


def text_table(table: list[list[str]]) -> list[SummaryTable]:
    """A question's own, with its head first, unless it is empty."""
    if not table:
        return []
    head, *lines = table
    rows = [[stub, *map(Number, cells)] for stub, *cells in lines]
    return [SummaryTable(rows, "l" + "r" * (len(head) - 1), head)]


def facts_table(facts: Facts | None) -> list[SummaryTable]:
    if facts is None:
        return []
    entries = {sentence(name): rounded(v) for name, v in facts.unadjusted.items()}
    if facts.largest_smd is not None:
        entries["Largest SMD left"] = number(facts.largest_smd, ".3f")
    for title, by_arm in (
        ("Effective size", facts.effective_sizes),
        ("Events", facts.events),
    ):
        entries |= {f"{title}, {arm}": number(v, ".0f") for arm, v in by_arm.items()}
    listed = list(entries.items())
    return [_two_columns(listed[::2], listed[1::2])]


def fits_table(record: Record) -> list[SummaryTable]:
    rows = [
        [
            fit.name,
            fit.loss,
            rounded(fit.penalty),
            fit.rule,
            number(len(fit.indices), "d"),
        ]
        for fit in (record.outcome_fits if has_known_odds(record) else record.fits)
    ]
    head = ["Fit", "loss", "penalty", "chosen by", "terms"]
    return [SummaryTable(rows, "lrrrr", head)] if len(rows) <= _MOST_FITS else []


def _subgroup(name: str, data: DataRecord, facts: Facts) -> list[dict[str, str]]:
    """Its lines, by heading. Two arms share one line, and more have one each."""
    arms, lines = data.arm_names, list[dict[str, str]]()
    compared = [arm for arm in arms if arm != arms[data.reference]]
    unadjusted = dict(zip(compared, facts.unadjusted.values(), strict=False))
    lost = dict(zip(arms, data.lost_rows, strict=True))
    smd = "" if facts.largest_smd is None else f"{facts.largest_smd:.3f}"
    for shown in [arms[::-1]] if len(arms) == 2 else [[arm] for arm in arms]:
        heading, losses = facts.losses or ("lost", sum(map(lost.__getitem__, shown)))
        both = len(shown) == 2
        lines.append(
            {
                "Subgroup": name if both else f"{name}: {shown[0]}",
                "/".join(shown) if both else "rows": _by_arm(data.groups, shown),
                heading: f"{losses:.0f}",
                "effective": _by_arm(facts.effective_sizes, shown),
                "events": _by_arm(facts.events, shown),
                "unadj.": "".join(
                    rounded(unadjusted[a]) for a in shown if a in unadjusted
                ),
                "SMD left": "" if lines else smd,
            }
        )
    return lines


def _by_arm(counts: Mapping[str, float], arms: list[str]) -> str:
    return "/".join(f"{counts[arm]:.0f}" for arm in arms if arm in counts)


def subgroups_table(record: Record, facts: Sequence[Facts]) -> SummaryTable:
    data = [member.data for member in record.members]
    lines = list(chain(*map(_subgroup, record.data.groups, data, facts)))
    rows = [[stub, *map(Number, cells)] for stub, *cells in map(dict.values, lines)]
    return SummaryTable(rows, "lrrrrrr", list(lines[0]))


def imputations_table(effects: Imputed) -> SummaryTable:
    pooled, rows = effects.pooled, []
    # A ratio's is on its own scale, as its standard error is.
    scale = np.exp(np.where(np.array(pooled.scales) == "ratio", pooled.values, 0))
    columns = pooled.df, effects.missing_information, effects.monte_carlo_error * scale
    for name, df, fmi, noise in zip(pooled.names, *columns, strict=True):
        shown = number(df if df < _MOST_DF else np.inf, ".1f")
        rows.append([name, shown, number(fmi, ".3f"), rounded(noise, 2)])
    return SummaryTable(rows, "lrrr", ["", "df", "fmi", "MC error"])


def outcomes_table(table: pd.DataFrame, title: str, alpha: float) -> SummaryTable:
    """Each of several outcomes has its own digits."""
    rows, level = [], f"{100 - 100 * alpha:g}%"
    for name, row in table.iterrows():
        numbers = row[
            ["estimate", "ci_lower", "ci_upper", "joint_lower", "joint_upper"]
        ]
        estimate, *ends = beside(row["std_err"], *numbers)
        cells = (
            f"{row['rows']:.0f}",
            estimate,
            " to ".join(ends[:2]),
            " to ".join(ends[2:]),
        )
        rows.append([str(name), *map(Number, cells), number(row["p_adjusted"], ".3f")])
    head = [title, "rows", "estimate", f"{level} CI", f"joint {level} CI", "adj. p"]
    return SummaryTable(rows, "lrrrrr", head)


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
