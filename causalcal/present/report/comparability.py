"""Overlap and balance, and the terms that were added for those."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from causalcal.data.periods import period_text
from causalcal.errors import plural
from causalcal.present.balance_tables import differences_in
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import Draft

_MOST_TERMS = 60
_HEADS = {
    "smd_before": "Before weighting",
    "smd_after": "After weighting",
    "smd_whole": "With the outcome model",
}


def _for(draft: Draft, estimand: str | None) -> str:
    return f", for {draft.label.effect(estimand)}" if estimand else ""


def _weights_table(draft: Draft) -> None:
    rows = []
    for estimand in draft.comparisons:
        for subgroup, result in draft.subgroups.items():
            for key, line in result.overlap(estimand).iterrows():
                *parts, arm = key if isinstance(key, tuple) else [key]
                names = subgroup, *map(period_text, parts), draft.label.arm(arm)
                stub = ", ".join(filter(None, names))
                cells = [f"{line[name]:,.0f}" for name in ("rows", "effective_size")]
                cells.append(f"{line['largest_share']:.1%}")
                rows.append(GridRow(stub + _for(draft, estimand), cells))
    note = "The effective size is Kish's. The largest weight is a share of its arm's total."
    draft.table(
        "How far the weights rest on a few rows",
        ["", "N", "Effective size", "Largest weight"],
        rows,
        f"{note} {draft.wording.weights_note}".rstrip(),
    )


def _largest(
    draft: Draft, table_of: Callable[[Any, str | None], pd.DataFrame]
) -> pd.Series:
    """The largest differences before and after weighting, on average over any imputations."""
    estimands = draft.comparisons
    each = [
        pd.concat([table_of(result, estimand) for estimand in estimands]).max()
        for result in draft.result._imputations
    ]
    table = pd.DataFrame(each)
    return table[differences_in(table)].astype(float).mean()


def _balance(draft: Draft) -> None:
    largest = _largest(draft, lambda result, estimand: result._imbalance(estimand))
    before, after = largest["smd_before"], largest["smd_after"]
    if pd.isna(before):
        draft.paragraph("The model has no covariates, so there is nothing to balance.")
        return
    mean = " on average over the imputations," if draft.record.pooled else ""
    text = (
        f"Over all the models' columns and levels,{mean} the largest standardized difference "
        f"was {before:.2f} before weighting, and {after:.2f} after."
    )
    # The oldest files have the columns, but not Table 1's lines.
    by = "covariate" if draft.record.analyses[0].descriptives else "column"
    if by == "covariate":
        lines = _largest(draft, lambda result, estimand: result._by_covariate(estimand))
        # Table 1 leaves out the gaps that a column has filled, and has no transforms.
        if (lines.iloc[:2].round(2) > [round(before, 2), round(after, 2)]).any():
            text += (
                f" In the covariates as they were recorded, it was {lines.iloc[0]:.2f} and "
                f"{lines.iloc[1]:.2f}."
            )
    text += " The outcome model adjusts for what remains."
    marks = "before and after weighting"
    if "smd_whole" in largest:
        text += (
            " Under the whole weight that each row has in the estimate, through both models, "
            f"the largest difference in a column or level was {largest['smd_whole']:.2f}."
        )
        marks = "before weighting, after it, and with the outcome model too"
    draft.paragraph(text)
    terms = ""
    if by == "covariate" and any(
        member.data.design.added for member in draft.record.analyses
    ):
        terms = ", counting any steps and slopes that were added for it"
    for estimand in draft.comparisons:
        draft.figure(
            f"The largest standardized difference of each {by}{terms}, {marks}"
            f"{_for(draft, estimand)}. The dashed line is at 0.1.",
            partial(draft.result.plot_balance, estimand, by=by, labels=draft.label),
        )


def _overlap_figures(draft: Draft) -> None:
    data, label = draft.record.analyses[0].data, draft.label
    plot, arms = partial(draft.result.plot_overlap, labels=label), data.arm_names
    if len(arms) == 2:
        draft.figure("Propensity scores by arm, before weighting.", plot)
        return
    for name, arm in zip(arms, data.labels, strict=False):
        if name != (reference := arms[data.reference]):
            pair = f"{label.arm(name)} and {label.arm(reference)}"
            draft.figure(
                f"Propensity scores in {pair}, before weighting.", partial(plot, arm)
            )


def add(draft: Draft) -> None:
    if draft.record.data.randomized:
        return
    draft.heading("Overlap and balance")
    with draft.if_possible("The figure of overlap"):
        _overlap_figures(draft)
    _weights_table(draft)
    _balance(draft)


def add_terms(draft: Draft) -> None:
    """Each under its first covariate. In a trial their balance is no concern."""
    if draft.record.data.randomized:
        return
    label, estimands = draft.label, draft.comparisons
    tables = [
        draft.result._imbalance(estimand, all_levels=False) for estimand in estimands
    ]
    sizes = pd.concat(tables).groupby(level=0, sort=False).max()
    terms = list(filter(label.is_added, sizes.index))
    chosen = Counter(
        name for member in draft.record.analyses for name in member.data.design.added
    )
    added = sizes.loc[
        [name for name in terms if 2 * chosen[name] >= len(draft.result._imputations)]
    ]
    if added.empty:
        return
    shown, under = added.nlargest(_MOST_TERMS, "smd_before"), dict[str, list[GridRow]]()
    for name, differences in shown.iterrows():
        row = GridRow(
            label.column(name), [f"{size:.2f}" for size in differences], indented=True
        )
        under.setdefault(label.covariates_in(name)[0], []).append(row)
    rows = [
        row
        for name, lines in under.items()
        for row in (GridRow(label.covariate(name)), *lines)
    ]
    note = (
        "The terms predict the treatment or the outcome, but are one choice among many, and "
        "are not findings."
    )
    if any("(slope)" in row.stub for row in rows):
        note += " A slope is a change of slope at that value."
    if draft.record.pooled:
        note += " The table has the terms that at least half of the imputations have."
    if len(shown) < len(added):
        others = plural(len(added) - len(shown), "term")
        note += f" The table leaves out the {others} that differed least."
    draft.heading("Appendix")
    draft.table(
        "The terms that the search added, and their absolute standardized differences",
        ["", *(_HEADS[name] for name in added.columns)],
        rows,
        note,
    )
