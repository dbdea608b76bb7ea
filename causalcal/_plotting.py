"""What all figures share: the optional import of matplotlib, and the colours."""

import functools
from types import ModuleType
from typing import Any

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILLION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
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


def plain(label: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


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
