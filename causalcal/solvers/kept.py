"""The terms in `keep` as the solvers get them, and the levels of those that an arm lacks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._types import Bools, Ints
from causalcal.design.covariates import Variable
from causalcal.design.dataset import Dataset, as_fitted
from causalcal.errors import OverlapWarning, chained, sentence
from causalcal.notes import Notes, fill
from causalcal.solvers.lasso.problem import Kept, KeptTerm, no_columns

_HARM = " The estimate can then be biased, and its interval does not show it."
_CURE = "Merge rare levels, or use subset= to keep to those that both arms have."


def kept_of(data: Dataset) -> Kept | None:
    """The terms in `keep`, if there are any."""
    terms, outlines = data.stored.kept, data.stored.covariates.outlines
    found = []
    for name, term in terms.items():
        values = [outlines[factor].value for factor in term.factors]
        levels = [len(v.levels) + v.missing.any() for v in values if v.numbers is None]
        columns = np.array(list(dict.fromkeys(term.columns.tolist())), np.intp)
        margins = [
            margin.columns for margin in terms.values() if margin.factors < term.factors
        ]
        found.append(
            KeptTerm(
                columns,
                name,
                cells=int(math.prod(levels)),
                margins=np.concatenate([no_columns(), *margins]),
            )
        )
    return Kept(found) if found else None


@dataclass(frozen=True)
class Source:
    """The `rows` of a fit, the `others` that it predicts, and those that it had to complete."""

    phrase: str
    rows: Bools
    others: Bools
    undetermined: Bools | None


def _codes(
    variable: Variable, names: Collection[str]
) -> tuple[str, list[str], Ints] | None:
    if variable.levels is None or variable.name not in names:
        return None
    return variable.name, variable.levels, variable.by_row()


def warn_of_absent_levels(
    data: Dataset, sources: Sequence[Source], notes: Notes
) -> None:
    if not data.stored.kept:
        return
    none = np.zeros_like(data.sampling.weights, dtype=bool)
    explained = [none.copy() for _ in sources]
    factors = data.stored.covariates.each("variables", _codes, set(data.stored.kept))
    for name, levels, stored in filter(None, factors):
        codes = as_fitted(data.blocks, slice(None), stored)
        lacks, concerned = list[str](), none.copy()
        for source, seen in zip(sources, explained, strict=True):
            others, own = (
                np.bincount(codes, rows, len(levels))
                for rows in (source.others, source.rows)
            )
            absent = np.flatnonzero((others > 0) & (own == 0))
            if len(absent):
                rows = np.isin(codes, absent)
                seen |= rows
                concerned |= rows
                lacks.append(
                    fill(
                        "{arm} lacks {count} ({share:.1%} of the rows: {levels!r:3})",
                        arm=source.phrase if lacks else sentence(source.phrase),
                        count=len(absent),
                        share=rows.mean(),
                        levels=[levels[k] for k in absent],
                    )
                )
        if lacks:
            notes.warn(
                "absent_levels",
                "An arm is absent from {levels:level} of the kept {column!r}, with {share:.1%} "
                "of the rows. {lacks}. There, an arm is predicted at its average over its own "
                "levels." + _HARM,
                _CURE,
                category=OverlapWarning,
                levels=len(np.unique(codes[concerned])),
                column=name,
                share=concerned.mean(),
                lacks=chained(lacks, ", and "),
            )
    for source, seen in zip(sources, explained, strict=True):
        if source.undetermined is None:
            continue
        if (rows := source.undetermined & source.others & ~seen).any():
            notes.warn(
                "absent_combinations",
                "The kept terms take values in {rows:row} ({share:.1%}) that {arm} says "
                "nothing about, as when it lacks a combination of levels. There it is "
                "predicted from the simpler terms." + _HARM,
                _CURE,
                category=OverlapWarning,
                rows=rows.sum(),
                share=rows.mean(),
                arm=source.phrase,
            )
