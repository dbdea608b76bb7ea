"""Adjusted curves, with the numbers at risk beneath."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from causalcal.present.figures import BLUE, GREY, VERMILLION, legend, plain
from causalcal.present.plots import axes_for, finish, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The controls' colour and line, and the treated's.
_STYLES = (VERMILLION, "--"), (BLUE, "-")
# In points: the size of the counts, how far below the axis they begin, and their spacing.
_SIZE, _BELOW, _SPACING = 9, 38, 13
_LONGEST_LINE = 32


def _curve(ax: Any, table: pd.DataFrame, name: str, band: bool, **style: Any) -> Any:
    times = table.index.to_numpy()
    if band:
        ends = table[f"{name}_ci_lower"], table[f"{name}_ci_upper"]
        ax.fill_between(
            times, *ends, step="post", color=style["color"], alpha=0.18, lw=0
        )
    return ax.step(times, table[name], where="post", linewidth=1.5, **style)[0]


def _write_at_risk(ax: Any, counts: pd.DataFrame) -> None:
    """Each count stands under its time, and each arm's name to the left of the first."""

    def write(
        text: str, time: float, line: int, shift: float = 0, **style: Any
    ) -> None:
        ax.annotate(
            text,
            (time, 0),
            (shift, -_BELOW - _SPACING * line),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            fontsize=_SIZE,
            va="top",
            annotation_clip=False,
            **style,
        )

    # Half of the widest count, at a little over half its height for each digit.
    room = 0.32 * _SIZE * len(f"{counts.to_numpy().max():,}")
    start = ax.get_xlim()[0]
    write("Number at risk", start, 0, -room, ha="left", fontweight="bold")
    for line, (colour, _) in enumerate(_STYLES, start=1):
        arm = counts.iloc[:, line - 1]
        write(
            shortened(str(arm.name)), start, line, -room - 6, ha="right", color=colour
        )
        for time, count in arm.items():
            write(f"{count:,}", time, line, ha="center")


def draw(
    table: pd.DataFrame,
    kind: str,
    bands: str | None,
    counts: pd.DataFrame,
    xlabel: str,
    ylabel: str,
    ax: "Axes | None",
) -> "Figure":
    """`bands` says what those are, if there are any. `counts` has a column for each arm."""
    from matplotlib import ticker

    # The last step would otherwise have no width.
    table = table.iloc[[*range(len(table)), -1]]
    start, end = table.index[[0, -1]]
    table.index = pd.Index([*table.index[:-1], end + 0.012 * (end - start)])
    names = list(map(shortened, counts.columns))
    ax = axes_for(ax, 4.4 + max(max(map(len, names)) - 8, 0) / 15, 4.3)
    if kind == "difference":
        ax.axhline(0, color=GREY, linewidth=1, linestyle="--")
        label = f"{names[1]} less {names[0]}"
        lines = [
            _curve(ax, table, "risk_difference", bool(bands), color=BLUE, label=label)
        ]
    else:
        shown = 1 - table if kind == "survival" else table
        lines = [
            _curve(
                ax,
                shown,
                f"risk{arm}",
                bool(bands),
                color=colour,
                ls=line,
                label=names[arm],
            )
            for arm, (colour, line) in enumerate(_STYLES)
        ]
        # The axis cuts a band at the limits of a risk, but never a curve.
        curves, (low, high) = shown[["risk0", "risk1"]].to_numpy(), ax.get_ylim()
        ax.set_ylim(
            min(0 if kind == "risk" else max(low, 0), curves.min()),
            max(min(high, 1), curves.max()),
        )
    legend(
        ax,
        lines,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 if sum(map(len, names)) <= _LONGEST_LINE else 1,
        title=bands and plain(bands),
        title_fontsize=8,
        fontsize=_SIZE,
    )
    ax.set_xticks(
        counts.index,
        [f"{time:.0f}" if time >= 1000 else f"{time:.4g}" for time in counts.index],
    )
    ax.set_xlim(start, table.index[-1])
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(
        lambda share, _: plain(f"{round(100 * share, 8) + 0:g}%".replace("-", "\u2212"))
    )
    _write_at_risk(ax, counts)
    return finish(ax, xlabel, ylabel)
