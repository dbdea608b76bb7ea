"""How well an estimator did over replications, with the Monte Carlo errors."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from causalcal._types import Floats

_MEASURES = ("bias", "sd", "mean_se", "cover90", "cover95")
COLUMNS = (*_MEASURES, *(f"{name}_mcse" for name in _MEASURES))


def performance(rows: pd.DataFrame | None) -> dict[str, float]:
    """The measures for the estimates of one effect by one estimator."""
    if rows is None:
        return dict.fromkeys(COLUMNS, math.nan)
    error = (rows["estimate"] - rows["truth"]).to_numpy()
    std_err, df = rows["std_err"].to_numpy(), rows["df"].to_numpy()
    pairs = (
        _mean(error),
        _sd(error),
        _root_mean(std_err**2),
        _share(np.abs(error) <= _quantile(0.95, df) * std_err),
        _share(np.abs(error) <= _quantile(0.975, df) * std_err),
    )
    values, errors = zip(*pairs, strict=True)
    return dict(zip(COLUMNS, values + errors, strict=True))


def _mean(values: Floats) -> tuple[float, float]:
    spread = values.std(ddof=1) if values.size > 1 else math.nan
    return values.mean(), spread / math.sqrt(values.size)


def _root_mean(squares: Floats) -> tuple[float, float]:
    """By the delta method, the root of a mean m has the error se(m) / (2 sqrt(m))."""
    mean, error = _mean(squares)
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else error


def _sd(values: Floats) -> tuple[float, float]:
    """As a root mean square, so that its error does not assume normal estimates."""
    if values.size < 2:
        return math.nan, math.nan
    return _root_mean((values - values.mean()) ** 2 * values.size / (values.size - 1))


def _share(hits: np.ndarray) -> tuple[float, float]:
    share = hits.mean()
    variance = share * (1 - share) / hits.size if hits.size > 1 else math.nan
    return share, math.sqrt(variance)


def _quantile(probability: float, df: Floats) -> Floats:
    quantile = np.full(df.shape, ndtri(probability))
    finite = np.isfinite(df)
    quantile[finite] = stdtrit(df[finite], probability)
    return quantile
