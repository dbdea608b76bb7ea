"""The sentences, tables and figures of a difference in differences."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from causalcal._digits import amount, beside
from causalcal.data.periods import period_text
from causalcal.errors import InputError, plural
from causalcal.notes import Code, Text
from causalcal.present.descriptions import Wording
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft
from causalcal.present.report.how_fitted import lasso_or_not
from causalcal.results.varying import interval_cells
from causalcal.storage.records import PanelRecord, Record, required

_MULTIPLES = 0, 0.25, 0.5, 1, 2


def at_time(since: int) -> str:
    if since < 0:
        return f"Difference {plural(-since, 'period')} before treatment"
    return (
        f"Effect {plural(since, 'period')} later"
        if since
        else "Effect in the first period"
    )


def _controls(panel: PanelRecord) -> str:
    if panel.rules.controls == "not_yet":
        return "those not yet treated"
    return "those never treated" if panel.has_never else "the last cohort to be treated"


def _design(panel: PanelRecord, label: PlainWords) -> list[str]:
    rules, cells = panel.rules, panel.cells
    periods = plural(len({*cells.period, *cells.base}), "period")
    people = "repeated cross-sections"
    if panel.unit:
        people = f"{panel.n_units:,} units ({label(panel.unit)})"
    data = f"{people} in {periods} ({label(panel.periods.name)})"
    ahead = f" and {plural(rules.anticipation, 'period')} of anticipation" * bool(
        rules.anticipation
    )
    said = [
        f"We used difference in differences (Callaway and Sant'Anna 2021), on {data}.",
        f"Each of {plural(len(np.unique(cells.cohort)), 'cohort')}, which began in the same "
        f"period, was compared with {_controls(panel)}, in the change from the last period "
        f"before treatment{ahead}. We averaged those comparisons by the cohorts' sizes.",
    ]
    if rules.base == "varying":
        said.append("Each period before treatment was compared with the one before it.")
    if not panel.unit:
        said.append(
            "The controls in both periods, and the cohort in the earlier, were each adjusted "
            "to the cohort's covariates in the period of the effect."
        )
    return said


def wording(
    usual: Wording, record: Record, whole: Record, label: PlainWords
) -> Wording:
    panel, (column, treated) = required(record.panel), required(record.data.treatment)
    analysis, rules = required(record.analysis), panel.rules
    given = " given the covariates" * bool(record.data.design.names)
    modelled = "controls' change" if panel.unit else "outcome of those other groups"
    model = f"{lasso_or_not(record.outcome_fits)} linear regression, with the score's weights"
    if analysis.adaptive:
        model = "ridge regression, and then a lasso correction with the score's weights"
    header = [
        ("Outcome", record.data.response),
        ("Treatment" if treated else "First treated", column),
        ("Time", str(panel.periods.name)),
        ("Unit", panel.unit or "(cross-sections)"),
        ("Controls", rules.controls),
        ("Base", rules.base),
        *[("Anticipation", str(rules.anticipation))] * bool(rules.anticipation),
    ]
    counts = {"Units": panel.n_units} if panel.unit else {}
    counts |= {
        "Cohorts": len(np.unique(panel.cells.cohort)),
        "Cells": len(panel.cells.cohort),
    }
    return replace(
        usual,
        title="Difference in Differences Results",
        header=header,
        method=usual.method[:1],
        meanings=[
            "ATT is the average effect over the treated's periods under treatment",
            "ATT[e] is that e periods after the first, in the cohorts that are seen then",
            "before treatment it should be near 0",
        ],
        assumes=f"parallel trends{given} (without treatment, a cohort's mean would have "
        "changed as its controls' did), no effect before "
        + ("the anticipation" if rules.anticipation else "the treatment")
        + ", none on the controls, overlap",
        compared=usual.compared if treated else "the treatment",
        treatment=usual.treatment if treated else "the treatment",
        asked=_design(panel, label),
        outcome_model=[f"The {modelled} was fitted by {model}."],
        to_add=[
            "why the trends should be parallel, and what decided when each unit began"
        ],
        weights_note="Each cohort is taken in its first period under treatment. Table 1 and "
        "the balance have all the cohorts together, so a unit may be in both arms, and a "
        "control whose covariates change counts in several rows.",
        counts=counts,
        exhibits=_add_event_study,
        robustness=_add_trend_bounds,
    )


def on_earlier_trends(result: Any) -> list[str]:
    try:
        said = f"The test of earlier trends has {result.pretrend_test()}."
    except InputError as error:
        return [Text("Earlier trends could not be tested.", Code(f" {error}"))]
    bounds = result._trend_bounds("ATT")
    move, point = bounds.largest_move(ALPHA)[1], bounds.tipping_point(ALPHA)["interval"]
    said += (
        " To pass it is no proof of parallel trends: the gap between them may have moved by "
        f"{amount(move, 2)} in one period."
    )
    if point:
        said += (
            f" Moves of {amount(point, 2)} times that, in each later period, would bring the "
            "ATT's 95% interval to 0."
        )
    return [Text(said, Code(" See trend_bounds()."))]


def by_cohort(result: Any) -> list[list[str]]:
    """A table with its head first."""
    table, sizes = result.aggregate("cohort"), result.overlap()
    counted = "units" if result._panel.unit else "rows"
    lines = [["Cohort", counted, "controls", "effective", "ATT", "95% CI"]]
    for cohort, cells in zip(table.index, interval_cells(table), strict=True):
        controls, treated = sizes.loc[cohort].to_dict("records")
        counts = treated["rows"], controls["rows"], controls["effective_size"]
        lines.append([period_text(cohort), *(f"{n:,.0f}" for n in counts), *cells])
    return lines


def _add_event_study(draft: Draft, result: Any, place: str) -> None:
    draft.figure(
        f"The effect by time since treatment{place}. The pale bars hold at all times together, "
        "and each dark one by itself. Later and earlier times rest on fewer cohorts.",
        partial(result.plot_event_study, labels=draft.label),
    )
    head, *lines = by_cohort(result)
    draft.table(
        f"The effect in each cohort{place}",
        [title[0].upper() + title[1:] for title in head],
        [GridRow(stub, cells) for stub, *cells in lines],
        "The counts are of its first period under treatment. The effective number is Kish's, "
        "for the weighted controls.",
    )


def _add_trend_bounds(draft: Draft) -> None:
    draft.heading("If the trends are not parallel")
    for subgroup, result in draft.subgroups.items():
        place = subgroup and f" for {subgroup}"
        with draft.if_possible(f"The bounds without parallel trends{place}"):
            table, error = result.trend_bounds(_MULTIPLES), result.bse["ATT"]
            rows = []
            for multiple, bounds in table.iterrows():
                ends = beside(error, *bounds)
                cells = [" to ".join(ends[:2]), " to ".join(ends[2:])]
                rows.append(GridRow(f"{multiple:g}", cells))
            if subgroup:
                draft.paragraph(draft.label.in_report(on_earlier_trends(result)[0]))
            draft.analyses.add("trends")
            draft.table(
                f"Bounds on the ATT{place}, if the trends are not parallel",
                ["Multiple", "Bounds", "95% CI"],
                rows,
                "In each period after the base, the gap between the trends may move by this "
                "multiple of its largest move before. The interval takes that move at the far "
                "end of its own simultaneous interval, and so is conservative.",
            )
