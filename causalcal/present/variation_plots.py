"""An effect along a covariate, and the gain from a ranking."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.design.axes import Axis
from causalcal.present.figures import BLUE, GREY, VERMILLION, legend, plain
from causalcal.present.plots import axes_for, finish, log_scale, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The share of the axes' height that the histograms take.
_FOOT = 0.14
_MOST_BARS = 30
_ABOVE = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": 9, "ncols": 2}


@dataclass(frozen=True)
class Words:
    """`band` is as in "95% pointwise", if there is one. The controls are the first arm."""

    covariate: str
    effect: str
    band: str | None
    average: str
    arms: list[str]


def _curve(ax: Any, table: pd.DataFrame, name: str, band: str | None) -> list[Any]:
    points = table.index.to_numpy()
    drawn = ax.plot(points, table["estimate"], color=BLUE, linewidth=1.8, label=name)
    if band:
        ends, label = (table["ci_lower"], table["ci_upper"]), plain(f"{band} band")
        drawn.append(
            ax.fill_between(points, *ends, color=BLUE, alpha=0.18, lw=0, label=label)
        )
    return list(drawn)


def _histograms(ax: Any, points: Floats, by_arm: Floats, names: list[str]) -> list[Any]:
    """Along the foot of the axes, below the curve."""
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    ax.set_yticks(ticks)
    ax.set_ylim(low - (high - low) * _FOOT / (1 - _FOOT), high)
    edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
    firsts = np.arange(0, len(points), 1 + len(points) // _MOST_BARS)
    by_arm, edges = np.add.reduceat(by_arm, firsts, axis=1), edges[[*firsts, -1]]
    density = by_arm / np.diff(np.log(edges) if ax.get_xscale() == "log" else edges)
    styles = {"color": VERMILLION, "ls": "--"}, {"color": "black"}
    return [
        ax.stairs(
            _FOOT * heights / density.max(),
            edges,
            transform=ax.get_xaxis_transform(),
            linewidth=0.8,
            label=plain(f"Rows, {shortened(name)}"),
            **style,
        )
        for heights, name, style in zip(density, names, styles, strict=True)
    ]


def _along_numbers(
    ax: Any, axis: Axis, table: pd.DataFrame, average: float, words: Words
) -> list[Any]:
    # The points crowd where the rows do.
    steps, (low, high) = np.diff(axis.points), axis.points[[0, -1]]
    ax.set_xlim(low, high)
    if 0 < 30 * low < high and 4 * steps[0] < steps[-1]:
        log_scale(ax)
    else:
        ax.locator_params(axis="x", nbins=5)
    drawn = _curve(ax, table, "Effect", words.band)
    drawn.append(ax.axhline(average, color=GREY, ls="--", lw=1.2, label=words.average))
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=GREY, linewidth=0.6)
    if axis.by_arm is not None:
        drawn += _histograms(ax, axis.points, axis.by_arm, words.arms)
    if axis.scarce.any():
        style = {"facecolor": "none", "edgecolor": "0.7", "hatch": "//", "linewidth": 0}
        drawn.append(
            ax.fill_between(
                axis.points,
                0,
                1,
                where=np.convolve(axis.scarce, np.ones(2))[:-1] > 0,
                transform=ax.get_xaxis_transform(),
                label="An arm is scarce",
                **style,
            )
        )
    return drawn


def _along_levels(
    ax: Any, axis: Axis, table: pd.DataFrame, average: float, words: Words
) -> list[Any]:
    names = [shortened(level) for level in axis.levels or ()]
    if axis.by_arm is not None:
        counts = (
            f"{treated:,.0f} / {control:,.0f}" for control, treated in axis.by_arm.T
        )
        names = [f"{name} ({rows})" for name, rows in zip(names, counts, strict=True)]
    drawn = []
    if words.band:
        ends, label = (
            (table["ci_lower"], table["ci_upper"]),
            plain(f"{words.band} interval"),
        )
        drawn.append(ax.hlines(axis.points, *ends, color=BLUE, lw=2, label=label))
    ax.plot(table["estimate"], axis.points, "o", color=BLUE)
    if axis.scarce.any():
        scarce = table["estimate"][axis.scarce], axis.points[axis.scarce]
        drawn += ax.plot(
            *scarce, "o", color=BLUE, mfc="white", label="An arm is scarce"
        )
    drawn.append(ax.axvline(average, color=GREY, ls="--", lw=1.2, label=words.average))
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color=GREY, linewidth=0.6)
    ax.set_yticks(axis.points, list(map(plain, names)))
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)
    return drawn


def along(
    axis: Axis, table: pd.DataFrame, average: float, words: Words, ax: "Axes | None"
) -> "Figure":
    if axis.levels is None:
        ax = axes_for(ax, height=4)
        legend(ax, _along_numbers(ax, axis, table, average, words), **_ABOVE)
        return finish(ax, words.covariate, words.effect)
    ax = axes_for(ax, 5.4, 1.7 + 0.3 * len(axis.levels))
    legend(ax, _along_levels(ax, axis, table, average, words), **_ABOVE | {"ncols": 1})
    figure = finish(ax, words.effect, words.covariate)
    if axis.by_arm is not None:
        rows = plain(
            f"In brackets: rows, {' / '.join(map(shortened, words.arms[::-1]))}"
        )
        ax.set_xlabel(f"{ax.get_xlabel()}\n{rows}")
    return figure


def gains(
    table: pd.DataFrame, title: str, band: str | None, ax: "Axes | None"
) -> "Figure":
    ax = axes_for(ax, height=3.7)
    drawn = _curve(ax, table, "By the ranking", band)
    ax.axhline(0, color=GREY, linewidth=1, linestyle="--")
    legend(ax, drawn, **_ABOVE)
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(lambda share, _: plain(f"{share:.0%}"))
    return finish(ax, "Share treated, from the top down", title)
