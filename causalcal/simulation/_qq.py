"""The normal QQ plot of a study's t-statistics."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from causalcal.errors import InputError, check_count, check_option
from causalcal.present.figures import (
    COLOURS,
    GREY,
    MARKERS,
    legend,
    new_figure,
    plain,
    shown_once,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None


def plot(
    estimates: pd.DataFrame,
    effects: Names,
    estimators: Names,
    points: int,
    ax: "Axes | None",
) -> "Figure":
    """Draw one line for each chosen estimator and effect."""
    points = check_count("points", points, 2)
    series = _series(estimates, effects, estimators)
    axes: Any = ax or new_figure(5, 5).subplots()
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    one_effect = len({effect for _, effect in series}) == 1
    lines = []
    for style, ((name, effect), rows) in enumerate(series.items()):
        lines.append(_line(axes, rows, points, style))
        label = name if one_effect else f"{name}: {effect}"
        unseen = (rows["std_err"] == 0).sum()
        note = f" ({unseen} with std_err 0 not shown)" if unseen else ""
        lines[-1].set_label(plain(label + note))
    title = plain(next(iter(series))[1]) if one_effect else ""
    axes.set(xlabel="Standard normal quantile", ylabel="t-statistic", title=title)
    legend(axes, lines, loc="upper left")
    return shown_once(axes)


def _series(
    estimates: pd.DataFrame, effects: Names, estimators: Names
) -> dict[tuple[str, str], pd.DataFrame]:
    chosen = _select(_select(estimates, "estimator", estimators), "effect", effects)
    series = dict(iter(chosen.groupby(["estimator", "effect"], sort=False)))
    if len(series) > len(COLOURS):
        raise InputError(
            f"A QQ plot has room for {len(COLOURS)} series, not {len(series)}. "
            "Choose some with effects= or estimators=."
        )
    return series


def _select(rows: pd.DataFrame, column: str, names: Names) -> pd.DataFrame:
    if names is not None and len(rows):
        wanted = list(names) if pd.api.types.is_list_like(names) else [names]
        for name in wanted:
            check_option(f"{column}s", name, rows[column].unique().tolist())
        rows = rows[rows[column].isin(wanted)]
    if rows.empty:
        raise InputError("There is nothing to plot: all failed, or none was chosen.")
    return rows


def _line(axes: "Axes", rows: pd.DataFrame, points: int, style: int) -> Any:
    rows = rows[rows["std_err"] > 0]
    statistics = np.sort((rows["estimate"] - rows["truth"]) / rows["std_err"])
    n = len(statistics)
    return axes.plot(
        ndtri((np.arange(n) + 0.5) / max(n, 1)),
        statistics,
        color=COLOURS[style],
        linewidth=0.8,
        marker=MARKERS[style],
        markersize=4,
        markerfacecolor="none",
        markevery=np.linspace(0, n - 1, min(points, n)).round().astype(int).tolist(),
    )[0]
