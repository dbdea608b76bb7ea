"""Arms that contradict the probabilities of a trial. docs/warnings.md states the rules."""

import numpy as np
from scipy.special import ndtri

from causalcal._types import Floats
from causalcal.design.dataset import Dataset
from causalcal.inference.analysis import Groups

_CHANCE, _MOST_SUSPECTS = 1e-3, 5


def _z(data: Dataset, values: Floats) -> float:
    """Of a mean that should be 0, with the variance that it would then have."""
    parts = data.sampling.weights * values
    return float(parts.sum() / np.sqrt(max(data.sampling.units.squares(parts), 1e-300)))


def _warn_of_sizes(
    data: Dataset, arms: Groups, surplus: list[Floats], stated: str
) -> bool:
    """In all, and along the probabilities, which shows if they are the other arm's."""
    chances, weights = arms.chances, data.sampling.weights
    assert chances is not None
    tested = list(surplus)
    if len(surplus) == 1:
        of_treatment = np.where(arms.codes == 1, chances, 1 - chances)
        spread = of_treatment - weights @ of_treatment
        tested.append(surplus[0] * np.where(np.abs(spread) > 1e-9, spread, 0))
    if max(abs(_z(data, values)) for values in tested) < -ndtri(
        _CHANCE / 2 / len(tested)
    ):
        return False
    sizes = [
        f"{size:,} {name}" for name, size in zip(arms.names, arms.sizes, strict=True)
    ]
    data.notes.warn(
        "allocation_mismatch",
        "The arms ({sizes}) do not fit the stated probabilities ({stated}). "
        "Either those are wrong, or rows were lost from one arm after it was assigned.",
        "Check that they are "
        + ("of treatment" if len(surplus) == 1 else "of each row's own arm")
        + ", and that everyone who was randomized is in the data.",
        sizes=sizes,
        stated=stated,
    )
    return True


def _warn_of_covariates(data: Dataset, surplus: list[Floats]) -> None:
    columns, weights, found = data.columns, data.sampling.weights, dict[str, float]()
    for values in surplus:
        values = values - weights @ values
        gaps = np.abs(columns.gradient(weights * values))
        for j in np.argsort(-gaps)[:_MOST_SUSPECTS]:
            column = columns.predictor(1.0 * (np.arange(columns.n_columns) == j))
            name = data.design.names[j]
            found[name] = max(abs(_z(data, values * column)), found.get(name, 0))
    bar = -ndtri(_CHANCE / 2 / len(surplus) / columns.n_columns)
    if unequal := sorted((n for n in found if found[n] > bar), key=lambda n: -found[n]):
        data.notes.warn(
            "arms_differ_in_a_trial",
            "The arms differ in {columns!r} by far more than randomization allows (z = "
            "{z:.1f}), so the estimate may be biased.",
            "Leave out anything that was measured after randomization. If blocks had unequal "
            "probabilities, give those as a column. If the arms were not random, leave out "
            "randomized.",
            columns=unequal,
            z=found[unequal[0]],
        )


def warn_of_allocation(data: Dataset, arms: Groups, stated: str | None) -> None:
    """`stated` names the probabilities, unless they are only the arms' shares."""
    chances = arms.chances
    assert chances is not None
    if len(arms.names) == 2:
        surplus = [np.where(arms.codes == 1, 1 - chances, chances - 1)]
    else:
        surplus = [arms.indicator(k) / chances - 1 for k in range(len(arms.names))]
    if (
        not (stated and _warn_of_sizes(data, arms, surplus, stated))
        and data.design.names
    ):
        _warn_of_covariates(data, surplus)
