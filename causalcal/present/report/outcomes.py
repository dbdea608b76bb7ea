"""The table, the figure and the sentences that set several outcomes side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from causalcal._digits import beside, p_value
from causalcal.errors import joined, sentence
from causalcal.present import plots
from causalcal.present.descriptions import Wording
from causalcal.present.headline import change_of, in_units, people_of
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft

_NUMBERS = ["estimate", "std_err", "ci_lower", "ci_upper", "joint_lower", "joint_upper"]


@dataclass(frozen=True)
class Outcome:
    """`names` are those of its result's main effects, among all the outcomes'."""

    title: str
    result: Any
    label: PlainWords
    names: list[str]
    is_control: bool

    @property
    def wording(self) -> Wording:
        return self.result._wording(self.result._record, self.label)


def lines_of(outcomes: Sequence[Outcome], table: pd.DataFrame) -> pd.DataFrame:
    """The effects in the `table`, in a reader's words and units, each with its `axis`."""
    lines = {}
    for outcome in outcomes:
        scale, _, unit = in_units(outcome.label)
        axis = f"Difference in {outcome.wording.quantity.removeprefix('the ')}"
        axis = "Difference in risk, percentage points" if unit else axis
        about = {
            "axis": axis + " (negative control)" * outcome.is_control,
            "range": axis,
            "scale": "difference",
            "is_control": outcome.is_control,
            "unit": unit,
            "rows": outcome.result.nobs,
        }
        for name, effect in zip(outcome.names, outcome.result._main, strict=True):
            if name in table.index:
                title = f"{outcome.title} {outcome.label.place(effect)}".strip()
                row = table.loc[name]
                lines[name if title in lines else title] = {
                    **row,
                    **(scale * row[_NUMBERS]),
                    **about,
                }
    return pd.DataFrame.from_dict(lines, "index")


def _people(outcome: Outcome) -> str:
    return people_of(outcome.result._main[0], outcome.result._record)


def finding(outcomes: Sequence[Outcome], alpha: float) -> str:
    """If their subsets differ, each outcome has its own people."""
    main = [outcome for outcome in outcomes if not outcome.is_control]
    if not main:
        return "All these outcomes are negative controls."
    are_alike, changes = len(set(map(_people, main))) == 1, []
    for outcome in main:
        each = [
            f"{change_of(outcome.result, effect, outcome.label, alpha)} "
            f"{outcome.label.place(effect)}".rstrip()
            for effect in outcome.result._main
        ]
        over = "" if are_alike else f", over {_people(outcome)}"
        changes.append(f"{outcome.wording.quantity} by {joined(each)}{over}")
    return (
        f"On average{f' over {_people(main[0])}' * are_alike}, {main[0].wording.treatment} is "
        f"estimated to change {'; '.join(changes[:-1])}{'; and ' * (len(changes) > 1)}"
        f"{changes[-1]}."
    )


def add(draft: Draft, combined: Any, outcomes: Sequence[Outcome]) -> None:
    lines, rows = lines_of(outcomes, combined.effects(alpha=ALPHA)), list[GridRow]()
    for is_control, part in lines.groupby("is_control"):
        if is_control:
            rows.append(GridRow("Negative controls", bold=True))
        for title, line in part.iterrows():
            estimate, _, *ends = beside(line["std_err"], *line[_NUMBERS])
            cells = [f"{line['rows']:,}", estimate, " to ".join(ends[:2])]
            cells += [p_value(line["p_value"]), " to ".join(ends[2:])]
            stub = sentence(str(title)) + f",{line['unit']}" * bool(line["unit"])
            rows.append(
                GridRow(stub, [*cells, p_value(line["p_adjusted"])], bool(is_control))
            )
    whom = ""
    if len(set(map(_people, outcomes))) > 1:
        whom = "".join(f"{sentence(o.title)} is over {_people(o)}. " for o in outcomes)
    draft.heading("Estimates")
    draft.table(
        "The difference that the treatment makes to each outcome",
        ["", "N", "Estimate", "95% CI", "p", "Joint 95% CI", "Adjusted p"],
        rows,
        f"{whom}N counts any people who were kept without their outcome. "
        "The joint intervals all hold together, and the adjusted p-values allow for testing "
        "every outcome in the table."
        + " A negative control is one that the treatment cannot affect. A difference in it "
        "is a sign of bias, but finding none is no proof of its absence."
        * bool(lines["is_control"].any()),
    )
    draft.figure(
        "The estimates, with 95% intervals for each alone and for all together.",
        lambda: plots.effects(lines, ALPHA, None),
    )


def methods(outcomes: Sequence[Outcome]) -> str:
    text = (
        f"We found the joint covariance of the estimates for the {len(outcomes)} outcomes "
        "from their influence functions. Simultaneous intervals and adjusted p-values follow "
        "the distribution of the largest statistic (Hothorn et al. 2008)."
    )
    if controls := [outcome.title for outcome in outcomes if outcome.is_control]:
        role = "a negative control" if len(controls) == 1 else "negative controls"
        text += f" We took {joined(controls)} as {role} (Lipsitch et al. 2010)."
    return text
