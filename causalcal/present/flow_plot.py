"""The flow diagram: who was left at each step, who was lost and why, and the arms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from textwrap import wrap
from typing import TYPE_CHECKING, Any

from causalcal.present.escaping import one_line
from causalcal.present.figures import new_figure, plain
from causalcal.present.fonts import with_fonts_for_its_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Inches: the figure's width, a line of text, a letter, and the room in and between the boxes.
_WIDTH, _LINE, _LETTER, _PAD, _GAP = 6.0, 0.155, 0.068, 0.07, 0.13
_STEM, _MOST_SIDE_BY_SIDE = 1.25, 4


@dataclass(frozen=True)
class Step:
    """`losses` are those after it."""

    text: str
    losses: list[str] = field(default_factory=list)


def _lines(texts: Sequence[str], width: float) -> list[str]:
    letters = int((width - 2 * _PAD) / _LETTER)
    return [line for text in texts for line in wrap(one_line(text), letters)]


def _box(
    ax: Any, lines: list[str], left: float, top: float, width: float, rows: int = 0
) -> float:
    """It gives its bottom. It has room for at least so many `rows`."""
    from matplotlib.patches import Rectangle

    height = _LINE * max(len(lines), rows) + 2 * _PAD
    ax.add_patch(
        Rectangle((left, top), width, height, fill=False, lw=0.8, clip_on=False)
    )
    centre = left + width / 2, top + height / 2
    ax.text(*centre, plain("\n".join(lines)), ha="center", va="center", fontsize=8.5)
    return top + height


def _arrow(ax: Any, start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {
        "arrowstyle": "-|>",
        "color": "black",
        "lw": 0.8,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    ax.annotate("", end, start, arrowprops=style, annotation_clip=False)


def draw(steps: Sequence[Step], arms: Sequence[list[str]]) -> "Figure":
    """Each of the `arms` has its lines of text."""
    figure, top = new_figure(_WIDTH, 1), 0.0
    ax, side = figure.subplots(), 2 * _STEM + _GAP
    for step in steps:
        top = bottom = _box(ax, _lines([step.text], 2 * _STEM), 0, top, 2 * _STEM)
        if step.losses:
            lost = _lines(step.losses, _WIDTH - side)
            top = _box(ax, lost, side, bottom + _GAP / 2, _WIDTH - side)
            level = (bottom + _GAP / 2 + top) / 2
            _arrow(ax, (_STEM, level), (side, level))
        if step is not steps[-1]:
            top += _GAP / 2 if step.losses else 2 * _GAP
            _arrow(ax, (_STEM, bottom), (_STEM, top))
    if len(arms) > _MOST_SIDE_BY_SIDE:
        arms = [["; ".join(", ".join(arm) for arm in arms)]]
    width = (_WIDTH + _GAP) / len(arms) - _GAP
    texts, fork = [_lines(arm, width) for arm in arms], top + _GAP
    middles = [(width + _GAP) * k + width / 2 for k in range(len(arms))]
    ax.plot([_STEM, _STEM], [top, fork], color="black", lw=0.8)
    ax.plot([min(_STEM, *middles), max(middles)], [fork, fork], color="black", lw=0.8)
    for middle, lines in zip(middles, texts, strict=True):
        _arrow(ax, (middle, fork), (middle, fork + 1.5 * _GAP))
        left, rows = middle - width / 2, max(map(len, texts))
        bottom = _box(ax, lines, left, fork + 1.5 * _GAP, width, rows)
    ax.set(xlim=(0, _WIDTH), ylim=(bottom, 0))
    ax.set_axis_off()
    figure.set_size_inches(_WIDTH + 0.1, bottom + 0.1)
    with_fonts_for_its_text(ax)
    return figure
