"""Adjusted curves, with the numbers at risk beneath."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from causalcal.present.figures import BLUE, COLOURS, GREY, VERMILLION, legend, plain
from causalcal.present.plots import axes_for, finish, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each arm's colour and line. Of two, the controls come first.
_COLOURS, _LINES = (VERMILLION, BLUE, *COLOURS[2:]), ("--", "-", "-.", ":", (0, (5, 1)))
# In points: the size of the counts, how far below the axis they begin, and their spacing.
_SIZE, _BELOW, _SPACING = 9, 38, 13
_LONGEST_LINE = 32


@dataclass(frozen=True)
class Lines:
    """What to draw: its `kind`, and by its name in the table, each curve's arm."""

    kind: str
    arms: dict[str, int]
    reference: int


def _style(arm: int) -> dict[str, Any]:
    return {"color": _COLOURS[arm % len(_COLOURS)], "ls": _LINES[arm % len(_LINES)]}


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
    for line in range(1, counts.shape[1] + 1):
        arm, colour = counts.iloc[:, line - 1], _style(line - 1)["color"]
        write(
            shortened(str(arm.name)), start, line, -room - 6, ha="right", color=colour
        )
        for time, count in arm.items():
            write(f"{count:,}", time, line, ha="center")


def draw(
    table: pd.DataFrame,
    lines: Lines,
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
    kind, height = lines.kind, 4.3 + 0.3 * (len(names) - 2)
    ax = axes_for(ax, 4.4 + max(max(map(len, names)) - 8, 0) / 15, height)
    shown, against = 1 - table if kind == "survival" else table, ""
    if kind == "difference":
        ax.axhline(0, color=GREY, linewidth=1, linestyle="--")
        against = f" less {names[lines.reference]}"
    drawn = [
        _curve(ax, shown, name, bool(bands), label=names[arm] + against, **_style(arm))
        for name, arm in lines.arms.items()
    ]
    if kind != "difference":
        # The axis cuts a band at the limits of a risk, but never a curve.
        curves, (low, high) = shown[list(lines.arms)].to_numpy(), ax.get_ylim()
        ax.set_ylim(
            min(0 if kind == "risk" else max(low, 0), curves.min()),
            max(min(high, 1), curves.max()),
        )
    legend(
        ax,
        drawn,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2
        if sum(sorted(map(len, names))[-2:]) + 2 * len(against) <= _LONGEST_LINE
        else 1,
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
