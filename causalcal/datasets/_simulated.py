"""What all simulated data sets share: the seed, the true effects and the frame."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.errors import InputError, show

Seed = (
    int
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)


def generator(seed: Seed) -> np.random.Generator:
    """`numpy.random.default_rng`, with an error that names the argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            "seed must be a whole number of at least 0, or anything else that "
            f"numpy.random.default_rng takes, not {show(seed)}."
        ) from error


def true_effects(
    mass: Floats, propensity: Floats, mean0: Floats, mean1: Floats
) -> dict[str, float]:
    """The effects in a population that puts `mass` on each of a set of points."""
    mu0, mu1 = np.average(mean0, weights=mass), np.average(mean1, weights=mass)
    att = np.average(mean1 - mean0, weights=mass * propensity)
    effects = {"mu0": mu0, "mu1": mu1, "ATE": mu1 - mu0, "ATT": att}
    return {name: float(value) for name, value in effects.items()}


def numbered_frame(
    y: Floats | Ints, t: Ints, x: Floats, truth: Mapping[str, float]
) -> pd.DataFrame:
    """The columns y, t and x1 to xp, with a copy of the truth attached."""
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(x.shape[1])])
    frame.insert(0, "t", t)
    frame.insert(0, "y", y)
    frame.attrs["truth"] = dict(truth)
    return frame
