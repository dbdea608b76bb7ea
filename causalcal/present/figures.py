"""What all figures share: the optional import of matplotlib, and the colours."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from causalcal.present.escaping import mended_latex

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILLION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"
COLOURS = (BLUE, VERMILLION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = ("o", "^", "s", "D", "v", "P")


def pyplot() -> ModuleType:
    """Import `matplotlib.pyplot`, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    return plt


_on_its_own: ContextVar[bool] = ContextVar("on_its_own", default=False)
_drawing = threading.Lock()


@contextmanager
def apart_from_pyplot() -> Iterator[None]:
    """New figures are in the default style, and pyplot neither holds nor shows them.

    matplotlib's style and fonts belong to the whole process, so threads take turns.
    """
    with _drawing, pyplot().style.context("default"):
        token = _on_its_own.set(True)
        try:
            yield
        finally:
            _on_its_own.reset(token)


def new_figure(width: float, height: float) -> Any:
    plt = pyplot()
    make = plt.Figure if _on_its_own.get() else plt.figure
    return make(figsize=(width, height), layout="constrained")


def plain(label: object) -> str:
    """A label that matplotlib will not read as mathematics, nor LaTeX cut short."""
    text = str(label)
    if pyplot().rcParams["text.usetex"]:
        text = mended_latex(text)
    return text.replace("$", r"\$")


def legend(ax: Any, artists: list[Any], **options: Any) -> None:
    """The legend of some artists, after any that the axes had before.

    matplotlib leaves out a label that starts with an underscore, so labels go in afterwards.
    """
    earlier = [
        handle for handle in ax.get_legend_handles_labels()[0] if handle not in artists
    ]
    handles = [*earlier, *artists]
    box = ax.legend(handles, [" "] * len(handles), frameon=False, **options)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def _leave_pyplot(figure: Any, **_: Any) -> dict[str, Any]:
    plt = pyplot()
    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}


def shown_once(ax: Any) -> Any:
    """The whole figure of some axes, even from within a subfigure.

    Jupyter shows a cell's last value, and then every open figure. So this one closes itself
    when it is shown. IPython asks for `_repr_mimebundle_` first, and then draws as usual.
    """
    figure = ax.figure.figure
    figure._repr_mimebundle_ = functools.partial(_leave_pyplot, figure)
    return figure
