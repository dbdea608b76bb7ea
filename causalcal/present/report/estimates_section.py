"""The table of effects, and the forest plot or the question's own tables and figures."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from causalcal._digits import beside, p_value
from causalcal.present.descriptions import EVERYONE, Effect
from causalcal.present.headline import narrowing_of, people_of
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft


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
        yield "Risks and their differences are proportions."
    yield from draft.wording.estimates_notes
    yield from map(draft.label.in_report, draft.result._tests())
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
        caption += f", in those{narrowed}"
    head = ["", "Estimate", "Standard error", "95% CI", "p", *["FMI"] * record.pooled]
    draft.table(caption, head, rows, " ".join(_notes(draft, effects)))


def add(draft: Draft) -> None:
    result, exhibits = draft.result, draft.wording.exhibits
    draft.heading("Estimates")
    _effects_table(draft)
    if exhibits is None or len(draft.subgroups) > 1:
        draft.figure(
            "The estimates, with 95% intervals.",
            lambda: result.plot_effects(result._checked, labels=draft.label),
        )
    if exhibits:
        for subgroup, part in draft.subgroups.items():
            exhibits(draft, part, subgroup and f" for {subgroup}")
