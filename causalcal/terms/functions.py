"""The functions that this package adds to formulas."""

from typing import Any

import numpy as np


def hinge(a: Any, b: Any) -> Any:
    """``a - b`` where that is positive, and 0 elsewhere.

    `fit_adaptive` names its bends with it. A formula knows it without an import.

    Parameters
    ----------
    a, b : number, array or pandas.Series
        A covariate and a knot, in either order.

    Returns
    -------
    array or pandas.Series
        Of floats.

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> age = np.array([40, 60, 75])
    >>> cc.hinge(age, 60).tolist(), cc.hinge(60, age).tolist()
    ([0.0, 0.0, 15.0], [20.0, 0.0, 0.0])
    """
    # As floats, so that unsigned numbers cannot wrap around.
    return np.maximum(1.0 * a - 1.0 * b, 0.0)
