"""The cells of a staggered adoption: a cohort against its controls, from a base to a period."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import count_units
from causalcal.design.adoption import Adoption
from causalcal.scale import check_memory

# The last two are only in cross-sections, where the base has rows of its own.
CONTROLS, COHORT, CONTROLS_AT_BASE, COHORT_AT_BASE = range(4)


@dataclass(frozen=True)
class Rules:
    """The arguments of those names."""

    controls: str
    base: str
    anticipation: int


@dataclass(frozen=True)
class Cell:
    """A cohort goes by its first treated period."""

    cohort: int
    period: int
    base: int


@dataclass(frozen=True)
class Comparison:
    """Cells that have the same rows and covariates, and so share their propensity fit.

    In a panel each cell's `outcomes` are changes from its base. The `rows` are in order.
    """

    rows: Ints
    groups: Ints
    # The cohort's independent units.
    clusters: int
    cells: list[Cell] = field(default_factory=list)
    outcomes: list[Floats] = field(default_factory=list)

    @property
    def cohort(self) -> int:
        return self.cells[0].cohort

    @property
    def is_under_treatment(self) -> bool:
        """Those of its cells that are come first."""
        return self.cells[0].period >= self.cohort


def without_a_base(adoption: Adoption, rules: Rules) -> Bools:
    """The rows of cohorts that have no period before their anticipation."""
    return adoption.start - rules.anticipation <= adoption.period.min()


def without_controls(adoption: Adoption, rules: Rules) -> Bools:
    """The rows from the time at which the last cohort anticipates its treatment."""
    return adoption.period >= adoption.start.max() - rules.anticipation


def _cells(adoption: Adoption, rules: Rules) -> Iterator[Cell]:
    """For each cohort, those under treatment come first."""
    usable = np.unique(adoption.period)
    periods = np.unique(adoption.period[~without_controls(adoption, rules)]).tolist()
    starts = np.unique(adoption.start[adoption.dated])
    for cohort in starts[starts < min(adoption.start.max(), len(adoption.periods))]:
        before = usable[usable < cohort - rules.anticipation]
        for period in sorted(periods, key=cohort.__gt__) if len(before) else ():
            varies = rules.base == "varying" and period < cohort
            bases = usable[usable < period] if varies else before
            if len(bases) and period != bases[-1]:
                yield Cell(int(cohort), period, int(bases[-1]))


def _members(cell: Cell, adoption: Adoption, rules: Rules, last: float) -> list[Bools]:
    """The controls and the cohort. If no one is never treated, the `last` start stands in."""
    start = adoption.start
    untreated = start > max(cell.period, cell.base) + rules.anticipation
    allowed = start == last if rules.controls == "never" else start != cell.cohort
    return [untreated & allowed, (start == cell.cohort) & adoption.dated]


def _in_a_panel(
    adoption: Adoption, rules: Rules, outcome: Floats, changing: bool
) -> Iterator[tuple[Hashable, Cell, Ints, Ints, Floats]]:
    firsts = adoption.firsts
    units, shape = adoption.take(firsts), (len(adoption.periods), len(firsts))
    cure = "Round the times to periods that the units share."
    check_memory(float(np.prod(shape)), "A table of the units and periods", cure)
    row_at = np.full(shape, -1)
    row_at[adoption.period, adoption.units] = np.arange(len(outcome))
    for cell in _cells(adoption, rules):
        controls, cohort = _members(cell, units, rules, units.start.max())
        now, then = row_at[cell.period], row_at[cell.base]
        used = np.flatnonzero((controls | cohort) & (now >= 0) & (then >= 0))
        rows = (row_at[min(cell.period, cell.base)] if changing else firsts)[used]
        order = np.argsort(rows, kind="stable")
        rows, used = rows[order], used[order]
        change = outcome[now[used]] - outcome[then[used]]
        yield (cell.cohort, rows.tobytes()), cell, rows, COHORT * cohort[used], change


def _in_cross_sections(
    adoption: Adoption, rules: Rules, outcome: Floats
) -> Iterator[tuple[Hashable, Cell, Ints, Ints, Floats]]:
    for cell in _cells(adoption, rules):
        controls, cohort = _members(cell, adoption, rules, adoption.start.max())
        now, then = adoption.period == cell.period, adoption.period == cell.base
        rows = np.flatnonzero((controls | cohort) & (now | then))
        groups = COHORT * cohort[rows] + CONTROLS_AT_BASE * then[rows]
        yield cell, cell, rows, groups, outcome[rows]


def comparisons_of(
    adoption: Adoption,
    rules: Rules,
    outcome: Floats,
    cluster: Ints | None,
    changing: bool,
) -> tuple[list[Comparison], list[Cell]]:
    """Also the cells that have too few rows. `changing` is whether a unit's covariates do."""
    is_panel = adoption.unit is not None
    found, lacking = dict[Hashable, Comparison](), list[Cell]()
    for key, cell, rows, groups, values in (
        _in_a_panel(adoption, rules, outcome, changing)
        if is_panel
        else _in_cross_sections(adoption, rules, outcome)
    ):
        if key not in found:
            sizes = np.bincount(groups, minlength=2 if is_panel else 4)
            clusters = None if cluster is None else cluster[rows]
            if (
                sizes.min() < (1 if is_panel else 2)
                or count_units(groups == CONTROLS, clusters) < 2
                or not (
                    is_panel or count_units(groups == CONTROLS_AT_BASE, clusters) > 1
                )
            ):
                lacking.append(cell)
                continue
            found[key] = Comparison(
                rows, groups, count_units(groups == COHORT, clusters)
            )
        found[key].cells.append(cell)
        found[key].outcomes.append(values)
    return list(found.values()), lacking
