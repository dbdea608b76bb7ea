"""Effects by time since treatment, and the cohorts' outcomes over time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.present.figures import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    VERMILLION,
    legend,
    plain,
    pyplot,
)
from causalcal.present.plots import axes_for, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SINCE = "Periods since treatment began"
_ABOVE = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": 9}
# The points that fit a journal's column, and the most counts that fit a whole page's width.
_IN_A_COLUMN, _MOST_COUNTS = 10, 45
# The share of the axes' height that a line of counts takes.
_FOOT = 0.1


def _frame(ax: "Axes | None", times: Any) -> Any:
    from matplotlib.ticker import MaxNLocator

    ax = axes_for(ax, 4.4 if np.ptp(times) < _IN_A_COLUMN else 6.5, 3.8)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(-0.5, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_xlim(min(times) - 0.6, max(times) + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]))
    return ax


def _counts(ax: Any, units: pd.Series) -> None:
    """Along the foot of the axes."""
    upright = len(units) * len(f"{units.max():,}") > 45
    foot, (low, high) = _FOOT * (1 + upright), ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - (high - low) * foot / (1 - foot), high)
    style = {"color": GREY, "fontsize": 7.5, "ha": "center", "va": "bottom"}
    for time, count in units.iloc[:: 1 + len(units) // _MOST_COUNTS].items():
        place = {"transform": ax.get_xaxis_transform(), "rotation": 90 * upright}
        ax.text(time, 0.015, f"{count:,}", **place, **style)


def effects(
    estimates: pd.Series,
    intervals: Mapping[str, pd.DataFrame],
    units: pd.Series,
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """`intervals` are by name, the narrower first. A time that has no `units` is the base."""
    times = estimates.index.to_numpy()
    axes, drawn = _frame(ax, times), []
    colours = [VERMILLION if time < 0 else BLUE for time in times]
    styles = {"lw": 1.3}, {"lw": min(7, 200 / len(times)), "alpha": 0.25}
    for (name, table), style in zip(intervals.items(), styles, strict=False):
        axes.vlines(times, table["ci_lower"], table["ci_upper"], colours, **style)
        drawn += axes.plot([], [], color=GREY, label=plain(name), **style)
    is_base = ~estimates.index.isin(units.index)
    for shown, colour in ((times < 0, VERMILLION), (times >= 0, BLUE)):
        axes.plot(estimates[shown & ~is_base], "o", color=colour, markersize=4.5)
    if is_base.any():
        drawn += axes.plot(
            estimates[is_base], "D", color="black", mfc="white", ms=5, label="Base"
        )
    _counts(axes, units)
    if drawn:
        legend(axes, drawn, ncols=3, columnspacing=1, handlelength=1.2, **_ABOVE)
    figure = finish(axes, _SINCE, title)
    axes.set_xlabel(f"{_SINCE}\n({str(units.name).lower()} above the axis)")
    return figure


def _styles(count: int) -> list[dict[str, Any]]:
    """Too many cohorts for the palette go from dark to light."""
    colours: Any = COLOURS
    if count > len(COLOURS):
        colours = pyplot().colormaps["viridis"](np.linspace(0, 0.9, count))
    return [
        {"color": colours[k], "marker": MARKERS[k % len(MARKERS)], "ms": 4, "lw": 1}
        for k in range(count)
    ]


def _legend(ax: Any, drawn: list[Any]) -> None:
    """Of very many cohorts it has a few, which show the order of the colours."""
    shown = np.unique(np.linspace(0, len(drawn) - 1, 12).round().astype(int))
    longest = max(len(line.get_label()) for line in drawn)
    columns = max(int(13 * ax.figure.get_figwidth()) // (longest + 6), 1)
    legend(ax, [drawn[k] for k in shown], ncols=columns, columnspacing=1, **_ABOVE)


def cohorts(
    tables: Mapping[str, pd.DataFrame], band: str | None, title: str, ax: "Axes | None"
) -> "Figure":
    """Each table is by time since treatment."""
    axes, drawn = _frame(ax, np.concatenate([t.index for t in tables.values()])), []
    shifts = 0.6 * ((np.arange(len(tables)) + 0.5) / len(tables) - 0.5)
    for (name, table), shift, style in zip(
        tables.items(), shifts, _styles(len(tables)), strict=True
    ):
        times = table.index.to_numpy() + shift
        drawn += axes.plot(times, table["estimate"], label=plain(name), **style)
        if band:
            ends = table["ci_lower"], table["ci_upper"]
            axes.vlines(times, *ends, color=style["color"], lw=1, alpha=0.5)
    _legend(axes, drawn)
    figure = finish(axes, _SINCE, title)
    if band:
        axes.set_xlabel(plain(f"{_SINCE}\n({band} intervals)"))
    return figure


def means(
    by_cohort: Mapping[int, Floats],
    others: tuple[str, Floats],
    periods: Sequence[str],
    titles: tuple[str, str],
    ax: "Axes | None",
) -> "Figure":
    """A cohort goes by the place of its first treated period. `others` has its name."""
    axes, places = (
        axes_for(ax, 4.4 if len(periods) <= _IN_A_COLUMN else 6.5, 3.8),
        np.arange(len(periods)),
    )
    drawn = []
    for (cohort, line), style in zip(
        by_cohort.items(), _styles(len(by_cohort)), strict=True
    ):
        axes.plot(places, line, mfc="white", **style)
        drawn += axes.plot(
            places[cohort:],
            line[cohort:],
            label=plain(f"From {periods[cohort]}"),
            **style,
        )
    style = {"color": "black", "marker": "o", "ms": 4, "mfc": "white", "ls": "--"}
    drawn += axes.plot(places, others[1], label=others[0], **style)
    _legend(axes, drawn)
    room = int(9 * axes.figure.get_figwidth()) // (max(map(len, periods)) + 1)
    ticks = places[:: -(-len(periods) // max(room, 2))]
    axes.set_xticks(ticks, [plain(periods[k]) for k in ticks])
    figure = finish(axes, *titles)
    axes.set_xlabel(f"{axes.get_xlabel()}\n(filled marks are under treatment)")
    return figure
