"""What the summaries say."""

import itertools
import math

import numpy as np
import pandas as pd

from causalcal.results.records import About, EffectRecord, FitRecord
from causalcal.results.rendering import Number, Summary, SummaryTable

_MEANINGS = {
    "mu0": "mu0 and mu1 are the mean outcome had no one, or everyone, been treated",
    "nu0": "nu0 and nu1 are the treated's mean outcome without and with treatment",
    "ATE": "ATE is mu1 - mu0",
    "ATT": "ATT is the average effect on the treated",
}


def _number(value: float, spec: str) -> Number:
    return Number(format(value, spec))


def _header(title: str, about: About, left: list[tuple[str, str]]) -> SummaryTable:
    design = about.design
    counts = {
        "No. Observations": about.nobs,
        **{
            f"{arm.capitalize()} rows": rows
            for arm, rows in reversed(about.arms.items())
        },
        "Rows dropped": about.rows_dropped,
        "Columns": len(design.names),
        "Columns dropped": len(design.dropped),
    }
    if about.weights:
        left = [*left, ("Weights", about.weights)]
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
    whole = math.floor(math.log10(largest)) + 1 if largest else 1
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


def _assumptions(about: About, record: EffectRecord) -> list[str]:
    either = "either the propensity model or the outcome model is right"
    model = {
        "rcal": either
        if record.family == "gaussian"
        else "the propensity model is right, even if the outcome model is not",
        "rml": "both the propensity model and the outcome model are right",
        "rwcal": "the outcome model is right, even if the propensity model is not",
        "two-step": either,
    }[record.method]
    if about.treatment:
        meanings = "; ".join(
            text for name, text in _MEANINGS.items() if name in record.shown
        )
        notes = [f"{meanings}."]
        design = "no unmeasured confounding, overlap between the arms"
    else:
        notes = []
        design = (
            "that the outcome is missing at random given the covariates, "
            "that any row could have been observed"
        )
    independent = "clusters" if about.clusters else "rows"
    notes.append(
        f"The intervals hold in large samples if {model}. They also assume {design}, "
        f"independent {independent}, and that few of the columns matter."
    )
    if record.cov_type == "HC3":
        notes.append(
            "HC3 standard errors approximate the jackknife. They rest on simulation, and "
            "not on a theorem."
        )
    return notes


def of_effects(
    about: About, record: EffectRecord, table: pd.DataFrame, alpha: float
) -> Summary:
    left = [("Outcome", about.response)]
    if about.treatment:
        left += [
            ("Treatment", about.treatment[0]),
            ("Treated label", about.treatment[1]),
        ]
    left += [
        ("Method", record.method),
        ("Family", record.family),
        ("Covariance Type", record.cov_type),
    ]
    groups = (record.preliminary, record.propensity, record.outcome)
    fits = {fit.name: fit for group in groups for fit in group.values()}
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
    title = "Treatment Effect Results" if about.treatment else "Population Mean Results"
    tables = [
        _header(title, about, left),
        _effects(table, alpha, "t" if about.clusters else "z"),
        SummaryTable(rows, "lrrrr", ["Fit", "loss", "penalty", "chosen by", "terms"]),
    ]
    notes = [*_assumptions(about, record), *record.notes, *about.notes]
    return Summary(
        tables, notes + [note for fit in fits.values() for note in fit.notes]
    )


def of_fit(about: About, fit: FitRecord, params: pd.Series) -> Summary:
    left = [("Dep. Variable", about.response), ("Loss", fit.loss)]
    notes = ["Lasso coefficients are shrunk, and have no valid naive standard errors."]
    if not fit.penalty:
        notes = ["No standard errors are given for the coefficients."]
    if fit.arm is not None:
        arms = list(about.arms)
        left += [("Treated label", about.treatment[1])] if about.treatment else []
        left += [("Balances", f"arm {fit.arm} ({arms[fit.arm]})")]
        notes.append(f"The coefficients are for the log odds of being {arms[1]}.")
    left += [
        ("Penalty", _number(fit.penalty, ".4g")),
        ("Chosen by", fit.rule),
        ("Selected terms", _number(len(fit.indices), "d")),
        ("Converged", str(fit.converged)),
    ]
    selected = params.iloc[np.append(0, fit.indices + 1)]
    rows = [[str(name), _number(value, ".6g")] for name, value in selected.items()]
    title = "Lasso GLM Results" if fit.arm is None else "Propensity Score Results"
    tables = [_header(title, about, left), SummaryTable(rows, "lr", ["", "coef"])]
    return Summary(tables, [*notes, *about.notes, *fit.notes])
