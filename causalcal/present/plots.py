"""The figures. Each draws on `ax`, or on a new figure, and returns the figure."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from causalcal._types import Floats
from causalcal.present.escaping import one_line
from causalcal.present.figures import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    VERMILLION,
    legend,
    new_figure,
    plain,
    pyplot,
    shown_once,
)
from causalcal.present.fonts import with_fonts_for_its_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches. At a journal's column of 3.5, text of 10 points is still 8.
_WIDTH = 4.4
SCORE_BINS = 40
_LONGEST_LABEL, _LINE, _EFFECT_LINE = 44, 40, 32
# A legend there hides no data.
_ABOVE = {"loc": "lower left", "bbox_to_anchor": (0, 1), "fontsize": 9}
_LOVE_MARKS = {
    "smd_before": ("Before", VERMILLION, "^"),
    "smd_after": ("After", BLUE, "o"),
    "smd_whole": ("With the outcome model", "black", "x"),
}


def axes_for(ax: "Axes | None", width: float = _WIDTH, height: float = 3.4) -> Any:
    return ax or new_figure(width, height).subplots()


def finish(ax: Any, xlabel: str, ylabel: str, line: int = _LINE) -> "Figure":
    ax.set(
        xlabel=plain(fill(one_line(xlabel), line)),
        ylabel=plain(fill(one_line(ylabel), 34)),
    )
    for axis in (ax.xaxis, ax.yaxis):
        # Dollars would otherwise be in units of 1e6, which a corner of the figure tells.
        if hasattr(formatter := axis.get_major_formatter(), "set_powerlimits"):
            formatter.set_powerlimits((-7, 10))
            formatter.set_useOffset(False)
    ax.spines[["top", "right"]].set_visible(False)
    with_fonts_for_its_text(ax)
    return shown_once(ax)


def log_scale(ax: Any) -> None:
    """With plain numbers at its ticks, of which even a narrow range has a few."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if high < 200 * low else (1,)
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(5) if high < 6 * low else ticker.LogLocator(subs=steps)
    )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def effects(table: pd.DataFrame, alpha: float, ax: "Axes | None") -> "Figure":
    """The rows of each `axis` together, with a line where there is no effect."""
    parts = dict(list(table.groupby("axis", sort=False)))
    heights = [len(part) for part in parts.values()]
    names = {name: plain(fill(one_line(name), _EFFECT_LINE)) for name in table.index}
    lines = [line for name in names.values() for line in name.splitlines()]
    tallest = max(name.count("\n") for name in names.values())
    size = (
        _WIDTH + max(max(map(len, lines)) - 18, 0) / 14,
        0.25 + 0.75 * len(parts) + (0.3 + 0.12 * tallest) * len(table),
    )
    axes: Any = (
        [ax]
        if ax
        else new_figure(*size).subplots(
            len(parts), height_ratios=heights, squeeze=False
        )[:, 0]
    )
    for panel, (title, part) in zip(axes, parts.items(), strict=True):
        places = np.arange(len(part))
        panel.hlines(
            places, part["ci_lower"], part["ci_upper"], color=BLUE, linewidth=2
        )
        if "joint_lower" in part:
            ends = part["joint_lower"], part["joint_upper"]
            panel.hlines(places, *ends, color=BLUE, linewidth=0.7)
        panel.plot(part["estimate"], places, "o", color=BLUE)
        for null in part["scale"].map({"difference": 0, "ratio": 1}).dropna().unique():
            panel.axvline(null, color=GREY, linewidth=1, linestyle="--")
        if (part["scale"] == "ratio").all():
            log_scale(panel)
        else:
            panel.locator_params(axis="x", nbins=5)
        panel.set_yticks(places, [names[name] for name in part.index])
        panel.set_ylim(len(part) - 0.5, -0.5)
        figure = finish(panel, title, "Effect" if ax else "", _EFFECT_LINE)
    if "range" in table and not ax:
        # Panels in the same units have the same range.
        ranges = pd.DataFrame([panel.get_xlim() for panel in axes])
        alike = ranges.groupby(
            np.array([part["range"].iloc[0] for part in parts.values()])
        )
        for each, *limits in zip(
            axes, alike[0].transform("min"), alike[1].transform("max"), strict=True
        ):
            each.set_xlim(limits)
    level = plain(f"Lines are {100 - 100 * alpha:g}% intervals")
    if "joint_lower" in table:
        level += ",\nand thin ones hold all together"
    panel.set_xlabel(f"{panel.get_xlabel()}\n{level}")
    return figure


def sensitivity(
    table: pd.DataFrame,
    measured: pd.Series,
    effect: str,
    alpha: float,
    ax: "Axes | None",
) -> "Figure":
    """`measured` has the strengths of some covariates. One off the axis is only named."""
    ax = axes_for(ax, height=3.6 + 0.2 * len(measured))
    shown, strengths = [], table.index.to_numpy()
    for ends, opacity, label in (
        (("lower", "upper"), 0.45, "Bounds"),
        (("ci_lower", "ci_upper"), 0.18, plain(f"{100 - 100 * alpha:g}% interval")),
    ):
        style = {"color": BLUE, "alpha": opacity, "linewidth": 0, "label": label}
        shown.append(ax.fill_between(strengths, *(table[end] for end in ends), **style))
    ax.axhline(0, color=GREY, linewidth=1, linestyle="--")
    ax.margins(x=0)
    ax.set_xlim(low_high := ax.get_xlim())
    for (name, strength), line in zip(measured.items(), ("-", "-.", ":"), strict=False):
        off = "" if low_high[0] <= strength <= low_high[1] else ", off the axis"
        label = fill(
            f"As strong as {shortened(str(name))} ({strength:.2f}{off})", _LINE
        )
        shown.append(
            ax.axvline(strength, color=VERMILLION, linestyle=line, label=label)
        )
    legend(ax, shown, **_ABOVE)
    return finish(ax, "Hidden confounding (factor on the odds)", effect)


def shortened(name: str) -> str:
    name, half = one_line(name), _LONGEST_LABEL // 2
    return plain(
        name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"
    )


def love(
    table: pd.DataFrame,
    top: int,
    label: Callable[[str], str],
    ax: "Axes | None",
    reordered: Callable[[list[str]], list[str]] = list,
) -> "Figure":
    """The worst columns by name, and all the others together on one last line.

    If the table has the range over imputations, a bar shows it.
    """
    before, after = (
        table[f"smd_{when}"].abs().to_numpy() for when in ("before", "after")
    )
    later = ~table["main"].to_numpy()
    # Whatever is left worst is named. The other places go to main effects first.
    worst_after = np.lexsort((-before, later, -after.round(3)))[: (top + 4) // 5]
    named = np.array(
        [*dict.fromkeys([*worst_after, *np.lexsort((-before, later))])][:top], dtype=int
    )
    named = named[np.lexsort((-before[named], later[named]))]
    named = table.index.get_indexer(reordered(list(table.index[named])))
    others = np.setdiff1d(np.arange(len(table)), named)
    places = list(range(len(named)))
    labels = [shortened(label(table.index[j])) for j in named]
    ax = axes_for(
        ax,
        _WIDTH + max(max(map(len, labels), default=0) - 24, 0) / 16,
        1.8 + 0.19 * len(named),
    )
    ax.hlines(places, before[named], after[named], color="0.85", linewidth=1, zorder=1)
    last = len(named) + 1
    drawn = [name for name in _LOVE_MARKS if name in table]
    for name, offset in zip(drawn, np.arange(len(drawn)) * 1.1 - 0.55, strict=True):
        (when, colour, marker), sizes = _LOVE_MARKS[name], table[name].abs().to_numpy()
        style = {"color": colour, "marker": marker, "linestyle": ""}
        ax.plot(sizes[named], places, label=when, markersize=5, clip_on=False, **style)
        if f"{name}_min" in table:
            ends = table[[f"{name}_min", f"{name}_max"]].to_numpy()[named].T
            ax.hlines(places, *ends, color=colour, linewidth=2.5, alpha=0.4, zorder=1.5)
        band = last + offset + 0.8 * (np.arange(len(others)) * 0.618034 % 1 - 0.5)
        ax.plot(sizes[others], band, markersize=2, alpha=0.4, rasterized=True, **style)
    if len(others):
        places, labels = [*places, last], [*labels, f"the other {len(others):,}"]
    ax.axvline(0.1, color=GREY, linewidth=1, linestyle="--")
    ax.set_yticks(places, labels, fontsize=9)
    ax.set_ylim(last + offset + 1 if len(others) else len(named), -1)
    ax.set_xlim(left=0)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
        handletextpad=0,
        columnspacing=0.5,
    )
    pooled = ": mean and range over imputations" if "smd_after_min" in table else ""
    return finish(ax, f"Absolute standardized difference{pooled}", "Covariate", 22)


def weights(by_arm: Mapping[str, Floats], ax: "Axes | None") -> "Figure":
    ax = axes_for(ax)
    ax.boxplot(
        list(by_arm.values()),
        widths=0.5,
        medianprops={"color": VERMILLION, "linewidth": 2},
        flierprops={"markeredgecolor": BLUE, "markersize": 3},
    )
    ax.set_xticks(np.arange(len(by_arm)) + 1, list(map(shortened, by_arm)))
    if sum(map(len, by_arm)) > _LINE:
        pyplot().setp(ax.get_xticklabels(), rotation=45, ha="right")
    ax.set_ylim(bottom=0)
    return finish(ax, "Arm", "Weight, scaled to sum to the sample size")


def probability_of(arm: str) -> str:
    """One is "treated", but has "surgery"."""
    is_state = arm.partition(" ")[0] in ("treated", "control", "observed", "lost")
    return f"Probability of being {arm}" if is_state else f"Probability of {arm}"


def overlap(
    by_arm: Mapping[str, Floats],
    xlabel: str,
    ax: "Axes | None",
    scarce: Sequence[tuple[float, float]] = (),
) -> "Figure":
    """`by_arm` has the rows in each bin. In the `scarce` ranges an arm has almost none."""
    ax = axes_for(ax, height=3.7)
    bins, outlines = np.linspace(0, 1, SCORE_BINS + 1), []
    for (arm, rows), colour, line in zip(
        by_arm.items(), (VERMILLION, BLUE), ("--", "-"), strict=True
    ):
        shares = rows / rows.sum()
        ax.stairs(shares, bins, fill=True, color=colour, alpha=0.2)
        style = {"color": colour, "linestyle": line, "linewidth": 1.5}
        outlines.append(ax.stairs(shares, bins, label=shortened(arm), **style))
    bands = [ax.axvspan(*band, color=GREY, alpha=0.25, linewidth=0) for band in scarce]
    if bands:
        bands[-1].set_label("almost one arm only")
    ax.set_xlim(0, 1)
    legend(ax, [*outlines, *bands[-1:]], **_ABOVE)
    return finish(ax, xlabel, "Share of the arm's rows")


def influence(values: Floats, effect: str, ax: "Axes | None") -> "Figure":
    ax = axes_for(ax)
    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    standardized = (values - values.mean()) / (values.std() or 1.0)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--")
    ax.plot(
        normal, np.sort(standardized), ".", color=BLUE, markersize=4, rasterized=True
    )
    return finish(ax, "Normal quantile", f"Standardized influence on {effect}")


def curve(
    table: pd.DataFrame, chosen: float, response: str, ax: "Axes | None"
) -> "Figure":
    ax = axes_for(ax)
    ax.errorbar(
        table["penalty"],
        table["mean_loss"],
        table["se_loss"],
        color=BLUE,
        ecolor="0.7",
        marker="o",
    )
    soaring = (
        table["mean_loss"]
        > 3 * (start := table.iloc[0])["se_loss"] + start["mean_loss"]
    )
    if soaring.any():
        kept = table[~soaring]
        low = kept["mean_loss"] - kept["se_loss"]
        high = kept["mean_loss"] + kept["se_loss"]
        room = 0.1 * (high.max() - low.min()) or 1.0
        ax.set_ylim(low.min() - room, high.max() + 3 * room)
    ax.axvline(chosen, color=VERMILLION, linestyle="--", label="Chosen")
    ax.set_xscale("log", base=2)
    ax.legend(frameon=False)
    return finish(
        ax, "Penalty", f"Held-out loss for {response}, with one standard error"
    )


def curves(
    fits: Mapping[str, tuple[pd.DataFrame, float]], ax: "Axes | None"
) -> "Figure":
    """Several fits' curves, each freed of its own units."""
    columns = 1 if len(fits) <= 6 else 2
    ax = axes_for(ax, height=3.2 + 0.2 * len(fits) / columns**2)
    lines = []
    for (name, (table, chosen)), colour, marker in zip(
        fits.items(),
        cycle(COLOURS),
        cycle(MARKERS[:5] if len(fits) > 6 else MARKERS),
        strict=False,
    ):
        best = table.loc[table["mean_loss"].idxmin()]
        ratio = table["penalty"] / table["penalty"].iloc[0]
        excess = (table["mean_loss"] - best["mean_loss"]) / (best["se_loss"] or 1.0)
        lines += ax.plot(
            ratio,
            excess,
            color=colour,
            marker=marker,
            markersize=4,
            label=plain(one_line(name)),
        )
        at = table["penalty"] == chosen
        ax.plot(
            ratio[at], excess[at], "o", color=colour, markersize=13, fillstyle="none"
        )
    ax.axhline(1, color=GREY, linewidth=1, linestyle="--")
    # A calibration loss can soar just past its minimum.
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(bottom=-0.15)
    ax.set_xscale("log", base=2)
    legend(
        ax,
        lines,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        fontsize=9 if columns == 1 else 5,
    )
    return finish(
        ax,
        "Penalty, as a share of the largest (the chosen one is ringed)",
        "Held-out loss above its least, in standard errors",
    )
