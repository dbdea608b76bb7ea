"""Overlap and balance, and the terms that were added for those."""

from functools import partial

from causalcal.documents.parts import GridRow
from causalcal.errors import counted
from causalcal.results.report.draft import Draft

_MOST_TERMS = 60


def _weights_table(draft: Draft) -> None:
    data, label, rows = draft.record.data, draft.label, []
    for key, own in draft.result.overlap().iterrows():
        stub = label.arm(key[-1] if data.by else key)
        if data.by:
            subgroup = list(data.groups)[data.labels.index(key[0])]
            stub = f"{label.subgroup(subgroup)}, {stub}"
        sizes = [f"{own[name]:,.0f}" for name in ("rows", "effective_size")]
        rows.append(GridRow(stub, [*sizes, f"{own['largest_share']:.1%}"]))
    draft.table(
        "How far the weights rest on a few rows",
        ["", "Rows", "Effective size", "Largest weight"],
        rows,
        "The effective size is Kish's. The largest weight is a share of its arm's total.",
    )


def _balance(draft: Draft) -> None:
    result = draft.result
    sizes = result._imbalance(None)
    if not len(sizes):
        draft.paragraph("The model has no covariates, so there is nothing to balance.")
        return
    before, after = sizes.max()
    mean = " on average over the imputations," if draft.record.pooled else ""
    draft.paragraph(
        f"Over all the models' columns and levels,{mean} the largest standardized difference "
        f"was {before:.2f} before weighting, and {after:.2f} after. The outcome model adjusts "
        "for what remains."
    )
    # The oldest files have the columns, but not Table 1's lines.
    by = "covariate" if draft.record.analyses[0].descriptives else "column"
    terms = ""
    if by == "covariate" and any(map(draft.label.is_added, sizes.index)):
        terms = " or of the terms added for it"
    draft.figure(
        f"The largest standardized difference of each {by}{terms}, before and after "
        "weighting. The dashed line is at 0.1.",
        lambda: result.plot_balance(by=by, labels=draft.label),
    )


def _overlap_figures(draft: Draft) -> None:
    data, label = draft.record.data, draft.label
    plot = partial(draft.result.plot_overlap, labels=label)
    if not data.arms or len(data.arm_names) == 2:
        draft.figure("Propensity scores by arm, before weighting.", plot)
        return
    for name, arm in zip(data.arm_names, data.labels, strict=False):
        if name != (reference := data.arms[1]):
            pair = f"{label.arm(name)} and {label.arm(reference)}"
            draft.figure(
                f"Propensity scores in {pair}, before weighting.", partial(plot, arm)
            )


def add(draft: Draft) -> None:
    draft.heading("Overlap and balance")
    with draft.if_possible("The figure of overlap"):
        _overlap_figures(draft)
    _weights_table(draft)
    _balance(draft)


def add_terms(draft: Draft) -> None:
    """Each under its first covariate."""
    label, sizes = draft.label, draft.result._imbalance(None, all_levels=False)
    added = sizes.loc[list(filter(label.is_added, sizes.index))]
    if added.empty:
        return
    shown, under = added.nlargest(_MOST_TERMS, "smd_before"), dict[str, list[GridRow]]()
    for name, own in shown.iterrows():
        row = GridRow(
            label.column(name), [f"{size:.2f}" for size in own], indented=True
        )
        under.setdefault(label.covariates_in(name)[0], []).append(row)
    rows = [
        row
        for name, own in under.items()
        for row in (GridRow(label.covariate(name)), *own)
    ]
    note = (
        "A slope is a change of slope at that value. The terms predict the treatment or the "
        "outcome, but are one choice among many, and are not findings."
    )
    if len(shown) < len(added):
        others = counted(len(added) - len(shown), "term")
        note += f" It leaves out the {others} that differed least."
    draft.heading("Appendix")
    draft.table(
        "The terms that the search added, and their absolute standardized differences",
        ["", "Before weighting", "After weighting"],
        rows,
        note,
    )
