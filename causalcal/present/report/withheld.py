"""Take out of a report's notes what could single a person out."""

import re

from causalcal.errors import reworded, show
from causalcal.present.headline import comparisons_of
from causalcal.present.labels import Labeller
from causalcal.present.report.draft import Draft
from causalcal.present.vocabulary import is_word
from causalcal.storage.small_cells import FEWEST

_OUTLIER = re.compile(r"(?<=most extreme row)(s?), which reach \S+(?=\. )")
_RARE = "(a rare level)"


def _rare_levels(draft: Draft) -> set[str]:
    if not draft.record.analyses[0].descriptives:
        return set()
    table = draft.result._table_one(comparisons_of(draft.record)[0], Labeller(), False)
    counts = table["before"].xs("count", axis=1, level="statistic").sum(axis=1)
    totals = counts.groupby(level="level").sum()
    return {level for level in totals.index[totals < FEWEST] if is_word(level)}


def without_people(draft: Draft, notes: list[str]) -> list[str]:
    """Without an outlier's value, and without the names of levels that few rows have."""
    rare, found = _rare_levels(draft), []
    for note in notes:
        text = _OUTLIER.sub(r"\1", note)
        for level in filter(text.__contains__, rare):
            text = text.replace(show(level), _RARE)
            text = re.sub(rf"\[(T\.)?{re.escape(level)}\]", f"[{_RARE}]", text)
        found.append(reworded(note, text))
    return found
