"""From the rows of the data to those of the analysis."""

from typing import Any

from causalcal.present import flow_plot
from causalcal.present.imputed import gaps_table
from causalcal.present.report.document import Grid, GridRow
from causalcal.present.report.draft import Draft

_MOST_COLUMNS, _MOST_IMPUTED = 12, 150


def _row(stub: str, count: int, indented: bool = False, bold: bool = False) -> GridRow:
    return GridRow(stub, [f"{count:,}"], indented, bold)


def _before_the_fit(draft: Draft, used: int) -> list[GridRow]:
    data = draft.record.data
    offered = used + data.rows_dropped
    if (flow := data.flow) is None:
        rows = [_row("In the data, after any subset", offered, bold=True)]
        dropped = {"": data.rows_dropped} if data.rows_dropped else {}
    else:
        rows, dropped = [_row("In the data", flow.given, bold=True)], flow.dropped
        if flow.is_narrowed:
            rows.append(
                _row("Outside the subset", flow.given - flow.chosen, indented=True)
            )
            rows.append(_row("In the subset", flow.chosen, bold=True))
    if data.frequency:
        rows.append(
            _row(f"Counted by {draft.label(data.frequency)}", offered, bold=True)
        )
    return rows + [
        _row(
            f"Dropped {'those ' * reason.startswith('whose')}{reason}".strip(),
            count,
            indented=True,
        )
        for reason, count in dropped.items()
    ]


def _groups(draft: Draft) -> list[GridRow]:
    data, label = draft.record.data, draft.label
    if data.by:
        return [_row(label.subgroup(name), n, True) for name, n in data.groups.items()]
    rows = []
    for arm, lost in zip(data.arm_names, data.lost_rows, strict=True):
        name, seen = label.arm(arm), data.groups[arm]
        rows.append(_row(f"{name}, with an outcome" if lost else name, seen, True))
        if lost:
            rows.append(_row(f"{name}, without one", lost, True))
    return rows


def _note(draft: Draft) -> str:
    record, said = draft.record, []
    if record.data.flow and (gaps := record.data.flow.gaps):
        ranked = sorted(gaps, key=gaps.__getitem__, reverse=True)
        shown = [
            f"{draft.label(name)} ({gaps[name]:,})" for name in ranked[:_MOST_COLUMNS]
        ]
        if len(ranked) > _MOST_COLUMNS:
            shown.append(f"and {len(ranked) - _MOST_COLUMNS:,} more")
        said.append(
            f"Values were missing in {', '.join(shown)}. A row may lack several."
        )
    if (
        len({tuple(member.data.groups.values()) for member in record.members}) > 1
        and record.pooled
    ):
        said.append(
            "Counts are means over the imputations, so they may not add up exactly."
        )
    return " ".join(said)


def _counted(row: GridRow) -> str:
    return f"{row.stub} (n={row.cells[0]})"


def _diagram(rows: list[GridRow], groups: list[GridRow]) -> Any:
    steps: list[flow_plot.Step] = []
    for row in rows:
        if row.bold:
            steps.append(flow_plot.Step(_counted(row)))
        else:
            steps[-1].losses.append(_counted(row))
    return flow_plot.draw(steps, [[_counted(row)] for row in groups])


def add(draft: Draft) -> None:
    record = draft.record
    trimmed = record.trimming.count if record.trimming else 0
    rows = _before_the_fit(draft, record.data.nobs + trimmed)
    if record.trimming:
        rows.append(
            _row("Trimmed for an extreme propensity score", trimmed, indented=True)
        )
    rows.append(_row("Analysed", record.data.nobs, bold=True))
    groups = _groups(draft)
    draft.heading("Who was analysed")
    draft.parts.append(Grid("The flow of rows", ["", "N"], rows + groups, _note(draft)))
    draft.figure("From the data to the analysis.", lambda: _diagram(rows, groups))


def add_gaps(draft: Draft) -> None:
    if imputation := draft.record.imputation:
        head, *lines = gaps_table(imputation, draft.label, _MOST_IMPUTED)
        rows = [GridRow(stub, cells) for stub, *cells in lines]
        draft.table("The values that were missing, and imputed", ["", *head[1:]], rows)
