"""The table of effects, and the forest plot or the question's own tables and figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from causalcal._digits import amount, beside, p_value
from causalcal.present.descriptions import EVERYONE, Effect
from causalcal.present.headline import narrowing_of, people_of
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft
from causalcal.storage.records import Record, required


def _digits_of(table: pd.DataFrame, effects: list[Effect]) -> pd.Series:
    """For each effect, an error whose digits it shares with others in the same units."""
    units = pd.Index([effect.unit for effect in effects])
    usual = table["std_err"].groupby(units).transform("median")
    return usual.clip(upper=5 * table["std_err"].where(table["std_err"] > 0))


def _cells(row: Any, scale: str) -> list[str]:
    numbers = row[["estimate", "std_err", "ci_lower", "ci_upper"]]
    null = 1.0 if scale == "ratio" else 0.0
    estimate, error, low, high = beside(row["digits_of"], *numbers, null=null)
    return [
        estimate,
        error,
        f"{low} to {high}",
        "" if scale == "mean" else p_value(row["p_value"]),
        *([f"{row['fmi']:.2f}"] if "fmi" in row else []),
    ]


def _notes(draft: Draft, effects: list[Effect]) -> Iterator[str]:
    if draft.label.measure in ("risk", "probability"):
        yield "Risks are in percent, and their differences in percentage points."
    yield from draft.wording.estimates_notes
    yield from map(draft.label.in_report, draft.result._tests())
    if draft.record.data.probabilities:
        yield "An unadjusted difference is weighted by the inverse of the known probabilities."
    if draft.record.pooled:
        yield "FMI is the fraction of the information that is missing."
    populations = {effect.population for effect in effects}
    if None in populations and EVERYONE not in populations:
        yield "An unadjusted difference is over all the analysed rows, unlike the others."


def _effects_table(draft: Draft) -> None:
    result, record, label = draft.result, draft.record, draft.label
    estimates = result._available(result._reported)
    effects = list(map(result._described.__getitem__, estimates.names))
    table, rows, last = result.effects(estimates.names, ALPHA), [], None
    in_points = [not effect.unit for effect in effects]
    table.loc[in_points, ["estimate", "std_err", "ci_lower", "ci_upper"]] *= label.scale
    table["digits_of"] = _digits_of(table, effects)
    for effect, scale in zip(effects, estimates.scales, strict=True):
        cells = _cells(table.loc[effect.name], scale)
        if effect.subgroup is None:
            rows.append(GridRow(label.effect(effect.name), cells))
            continue
        if effect.subgroup != last:
            rows.append(GridRow(label.subgroup(last := effect.subgroup), bold=True))
        rows.append(GridRow(label.effect(effect.within), cells, indented=True))
    caption = f"Estimates for {draft.wording.quantity}"
    if draft.wording.caption_has_population:
        caption += f", over {people_of(result._main[0], record)}"
    elif narrowed := narrowing_of(record):
        caption += (
            f",{narrowed}" if narrowed.startswith(" in") else f", in those{narrowed}"
        )
    head = ["", "Estimate", "Standard error", "95% CI", "p", *["FMI"] * record.pooled]
    draft.table(caption, head, rows, " ".join(_notes(draft, effects)))


def _outcome_rows(draft: Draft, parts: list[Record]) -> Iterator[GridRow]:
    """Each arm's, on average over these imputations."""
    data = parts[0].data
    plain = [required(part.descriptives) for part in parts]
    for k, arm in enumerate(data.arm_names):
        size = np.mean([part.data.groups[arm] for part in parts])
        events = np.mean([required(one.events)[k] for one in plain])
        cells = [f"{size:,.0f}", f"{events:,.0f}", f"{events / size:.1%}"]
        if data.exposure:
            time = np.mean(
                [required(one.exposure, "the time at risk")[k] for one in plain]
            )
            cells[2:] = amount(time), amount(events / time, 3)
        yield GridRow(draft.label.arm(arm), cells, indented=bool(draft.record.data.by))


def _events_table(draft: Draft) -> None:
    """A time to an event has a table of its own."""
    data, plain, rows = draft.record.data, draft.record.analyses[0].descriptives, []
    if plain is None or plain.events is None or not (data.treatment or data.arms):
        return
    for subgroup, result in draft.subgroups.items():
        rows += [GridRow(subgroup, bold=True)] * bool(subgroup)
        rows += _outcome_rows(draft, result._record.analyses)
    last, note = ["Risk"], "No weights are used here." * bool(data.weights)
    if data.exposure:
        unit = "days" if data.per_day else f"the units of {draft.label(data.exposure)}"
        last, note = ["Person-time", "Rate"], f"Time is in {unit}. {note}".rstrip()
    caption = f"Events by arm, as observed ({draft.wording.outcome})"
    draft.table(caption, ["", "N", "Events", *last], rows, note)


def add(draft: Draft, with_forest: bool = True) -> None:
    result, exhibits = draft.result, draft.wording.exhibits
    draft.heading("Estimates")
    with draft.if_possible("The table of events"):
        _events_table(draft)
    _effects_table(draft)
    if with_forest and (exhibits is None or len(draft.subgroups) > 1):
        draft.figure(
            "The estimates, with 95% intervals.",
            lambda: result.plot_effects(result._checked, labels=draft.label),
        )
    if exhibits:
        for subgroup, part in draft.subgroups.items():
            exhibits(draft, part, subgroup and f" for {subgroup}")
