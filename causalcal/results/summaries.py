"""What the summaries say."""

import itertools
import math

import numpy as np
import pandas as pd

from causalcal.errors import listing, sentence
from causalcal.results.rendering import Number, Summary, SummaryTable
from causalcal.results.wording import Wording, assumptions
from causalcal.storage.records import (
    About,
    EffectRecord,
    FitRecord,
    ScoreRecord,
    SubgroupsRecord,
)

_MOST_FITS = 12


def _number(value: float, spec: str) -> Number:
    return Number(format(value, spec))


def _header(
    title: str,
    about: About,
    left: list[tuple[str, str]],
    adaptive: bool = False,
    groups: dict[str, int] | None = None,
) -> SummaryTable:
    design = about.design
    usual = {
        f"{sentence(arm)} rows": rows for arm, rows in reversed(about.groups.items())
    }
    counts = {
        "No. Observations": about.nobs,
        **(usual if groups is None else groups),
        "Rows dropped": about.rows_dropped,
        "Columns": len(design.names),
        "Columns dropped": len(design.dropped),
    }
    if adaptive:
        counts["Columns added"] = len(design.added)
    if about.weights:
        left = [*left, ("Weights", about.weights)]
    if frequency := about.roles.get("frequency"):
        left = [*left, ("Freq. weights", frequency[0])]
    if about.clusters:
        left = [*left, ("Clusters", str(about.clusters))]
    right = [(label, _number(count, "d")) for label, count in counts.items()]
    pairs = itertools.zip_longest(left, right, fillvalue=("", Number()))
    rows = [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]
    return SummaryTable(rows, "lrlr", title=title)


def _format_for(table: pd.DataFrame) -> str:
    """Enough decimals for three digits of each standard error, if they fit."""
    errors = table["std_err"][table["std_err"] > 0]
    largest = table[["ci_lower", "ci_upper"]].abs().max().max()
    first = math.floor(math.log10(errors.min())) if len(errors) else -2
    whole = math.floor(math.log10(largest)) + 1 if largest > 0 else 1
    decimals = max(2 - first, 0) if whole > 4 else max(2 - first, 3)
    if max(whole, 1) + decimals <= 9:
        return f".{decimals}f"
    return f".{min(max(whole - first + 1, 3), 5)}e"


def _effects(table: pd.DataFrame, alpha: float, letter: str) -> SummaryTable:
    spec = _format_for(table)
    rows = [
        [
            str(name),
            _number(row.estimate, spec),
            _number(row.std_err, spec.replace(spec[1:], "2e") if "e" in spec else spec),
            _number(row.statistic, ".3f" if abs(row.statistic) < 1e4 else ".2g"),
            _number(row.p_value, ".3f"),
            _number(row.ci_lower, spec),
            _number(row.ci_upper, spec),
        ]
        for name, row in table.iterrows()
    ]
    head = [
        "",
        "estimate",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    return SummaryTable(rows, "lrrrrrr", head)


def _kept(about: About) -> list[str]:
    kept = about.design.kept
    return [f"Kept without a penalty: {listing(kept, 20)}."] * bool(kept)


def _fits(record: EffectRecord) -> dict[str, FitRecord]:
    """Pairs that share a fit have it under one name."""
    by_role = zip(
        *((p.preliminary, p.propensity, p.outcome) for p in record.pairs), strict=True
    )
    return {fit.name: fit for role in by_role for fit in role if fit}


def _notes_of_fits(record: EffectRecord) -> list[str]:
    return [note for fit in _fits(record).values() for note in fit.notes]


def _side_by_side(facts: dict[str, str]) -> SummaryTable:
    cells = [
        cell for name, value in facts.items() for cell in (f"{name}:", Number(value))
    ]
    cells += ["", Number()] * (len(facts) % 2)
    return SummaryTable([cells[i : i + 4] for i in range(0, len(cells), 4)], "lrlr")


def _subgroups(
    about: About, record: SubgroupsRecord, facts: dict[str, dict[str, str]]
) -> SummaryTable:
    head, rows = ["Subgroup", "treated", "control", "lost", "columns"], []
    for name, part in zip(about.groups, record.parts, strict=True):
        control, treated, *lost = part.about.groups.values()
        counts = treated, control, sum(lost), len(part.about.design.names)
        cells = [format(count, "d") for count in counts]
        if own := facts.get(name):
            sizes, events = (
                "/".join(v for k, v in own.items() if k.startswith(what))
                for what in ("Effective", "Events")
            )
            cells = [
                f"{treated}/{control}",
                cells[2],
                sizes,
                events,
                own["Unadjusted"],
                own.get("Largest SMD left", ""),
            ]
            head = [
                "Subgroup",
                "treated/control",
                "lost",
                "effective",
                "events",
                "unadj.",
                "SMD left",
            ]
        rows.append([name, *map(Number, cells)])
    return SummaryTable(rows, "l" + "r" * (len(head) - 1), head)


def of_effects(
    about: About,
    record: EffectRecord,
    wording: Wording,
    table: pd.DataFrame,
    facts: dict[str, dict[str, str]],
    alpha: float,
) -> Summary:
    left = [("Outcome", about.response)]
    if about.treatment:
        left += [
            ("Treatment", about.treatment[0]),
            ("Treated label", about.treatment[1]),
        ]
    left += [
        *wording.header,
        ("Method", record.method),
        ("Family", record.family),
        ("Covariance Type", record.cov_type),
    ]
    fits = _fits(record)
    rows = [
        [
            name,
            fit.loss,
            _number(fit.penalty, ".4g"),
            fit.rule,
            _number(len(fit.indices), "d"),
        ]
        for name, fit in fits.items()
    ]
    tables = [
        _header(wording.title, about, left, record.adaptive, wording.counts),
        _effects(table, alpha, "t" if about.clusters else "z"),
    ]
    if 0 < len(rows) <= _MOST_FITS:
        tables.append(
            SummaryTable(
                rows, "lrrrr", ["Fit", "loss", "penalty", "chosen by", "terms"]
            )
        )
    if isinstance(record, SubgroupsRecord):
        tables.append(_subgroups(about, record, facts))
    elif facts:
        tables.append(_side_by_side(facts[""]))
    notes = [
        *assumptions(wording, record, bool(about.clusters)),
        *_kept(about),
        *record.notes,
        *about.notes,
        *_notes_of_fits(record),
    ]
    if isinstance(record, SubgroupsRecord):
        notes += [
            f"In the subgroup {label!r}: {note}"
            for label, part in zip(about.labels, record.parts, strict=True)
            for note in (*part.record.notes, *_notes_of_fits(part.record))
        ]
    return Summary(tables, notes)


def of_fit(about: About, fit: FitRecord, params: pd.Series) -> Summary:
    left = [("Dep. Variable", about.response), ("Loss", fit.loss)]
    notes = ["Lasso coefficients are shrunk, and have no valid naive standard errors."]
    if not fit.penalty:
        notes = ["No standard errors are given for the coefficients."]
    title = "Lasso GLM Results"
    if isinstance(fit, ScoreRecord):
        title = "Propensity Score Results"
        arms = list(about.groups)
        left += [("Treated label", about.treatment[1])] if about.treatment else []
        left += [("Balances", f"arm {fit.source} ({arms[fit.source]})")]
        later = arms[max(fit.source, fit.target)]
        notes.append(f"The coefficients are for the log odds of being {later}.")
    left += [
        ("Penalty", _number(fit.penalty, ".4g")),
        ("Chosen by", fit.rule),
        ("Selected terms", _number(len(fit.indices), "d")),
        ("Converged", str(fit.converged)),
    ]
    selected = params.iloc[np.append(0, fit.indices + 1)]
    rows = [[str(name), _number(value, ".6g")] for name, value in selected.items()]
    tables = [_header(title, about, left), SummaryTable(rows, "lr", ["", "coef"])]
    return Summary(tables, [*notes, *_kept(about), *about.notes, *fit.notes])
