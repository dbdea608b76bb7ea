"""Blank the summaries that describe so few people as to give their values away."""

from dataclasses import replace

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.design.matrix import Design
from causalcal.errors import listing
from causalcal.inference.balance import Balance
from causalcal.inference.totals import Lines
from causalcal.notes import warn
from causalcal.storage.records import (
    AnalysisRecord,
    Descriptives,
    PairRecord,
    PanelRecord,
    Record,
)

FEWEST = 5


def _is_numeric(lines: Lines) -> Bools:
    return np.array([level is None for level in lines.levels], dtype=bool)


def _is_small(totals: Floats, numeric: Bools) -> Bools:
    """`totals` has each line's count, mean and standard deviation."""
    return numeric & (totals[0] > 0) & (totals[0] < FEWEST) & ~np.isnan(totals[1])


def _blanked(balance: Balance | None, lines: Lines | None) -> Balance | None:
    if balance is None or lines is None:
        return balance
    numeric = _is_numeric(lines)

    def blank(totals: Floats) -> Floats:
        hidden = np.where(_is_small(totals, numeric), np.nan, totals[1:])
        return np.vstack([totals[:1], hidden])

    whole = balance.whole
    if whole is not None:
        # Whole weights reach the other groups' rows, which are all there is if this has none.
        whole = np.where(numeric & (balance.before[0] < FEWEST), np.nan, whole)
    return replace(replace(balance, whole=None).mapped(blank), whole=whole)


def _without_target(pair: PairRecord) -> PairRecord:
    """The means of a target, and the weighted means that were made to equal them."""
    score = pair.propensity
    unknown = np.full_like(score.to_target.target, np.nan)
    hidden = Balance(score.to_target.before, unknown, unknown)
    return replace(pair, propensity=replace(score, to_target=hidden, to_both=hidden))


def without_small_cells(record: Record, analysis: AnalysisRecord) -> AnalysisRecord:
    """Without the means of groups, and of Table 1's numbers, that fewer than five rows make."""
    sizes = list(record.data.groups.values())
    pairs = [
        _without_target(pair) if sizes[pair.propensity.target] < FEWEST else pair
        for pair in analysis.pairs
    ]
    if record.descriptives is None:
        return replace(analysis, pairs=pairs)
    lines, seen_lines = record.descriptives.lines, record.descriptives.seen_lines
    numeric = _is_numeric(shown := seen_lines or lines)
    small = np.zeros_like(numeric)
    for group in (group for groups in analysis.weightings.values() for group in groups):
        if totals := group.seen or group.totals:
            small |= _is_small(totals.before, numeric)
    if small.any():
        warn(
            "small_cells",
            f"In some arm, fewer than {FEWEST} rows have a value of "
            f"{listing(np.array(shown.covariates)[small])}, so those cells of Table 1 are now "
            "blank. The values could still be worked out from balance(). To rule that out, "
            "fit again without those covariates.",
        )
    weightings = {
        estimand: [
            replace(
                group,
                totals=_blanked(group.totals, lines),
                seen=_blanked(group.seen, seen_lines),
            )
            for group in groups
        ]
        for estimand, groups in analysis.weightings.items()
    }
    return replace(analysis, pairs=pairs, weightings=weightings)


def without_small_remainders(record: Record) -> Descriptives | None:
    """Without any mean of all arms from which that of a blanked cell would follow."""
    plain, analysis = record.descriptives, record.analysis
    if plain is None or plain.overall is None or analysis is None:
        return plain
    overall, numeric = (
        plain.overall.copy(),
        _is_numeric(plain.seen_lines or plain.lines),
    )
    for group in (group for groups in analysis.weightings.values() for group in groups):
        if totals := group.seen or group.totals:
            overall[1:, _is_small(totals.before, numeric)] = np.nan
    return replace(plain, overall=overall)


def without_small_cohorts(panel: PanelRecord) -> PanelRecord:
    """Without the scores, or the mean outcomes of a cohort that a cell has few units of."""
    cells, means = panel.cells, panel.means.copy()
    small = np.isin(np.unique(cells.cohort), cells.cohort[cells.units < FEWEST])
    means[:-1][small] = np.nan
    return replace(panel, means=means, scores=None)


def without_idle_fills(design: Design) -> Design:
    """A number that only one row has is its own mean, though no column may need that."""
    encoder = design.encoder
    encodings = list(encoder.encodings)
    for block in encoder.blocks:
        encoding = encodings[block.factor]
        constant = design.dropped.get(encoding.factor.name) == "constant"
        if (
            constant
            and encoding.fill is not None
            and block.start not in encoder.recipes
        ):
            encodings[block.factor] = replace(
                encoding, fill=np.zeros_like(encoding.fill)
            )
    return replace(design, encoder=replace(encoder, encodings=encodings))
