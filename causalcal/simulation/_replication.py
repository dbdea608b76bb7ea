"""One replication: draw the data, apply each estimator, and keep plain records."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from causalcal.errors import InputError, listing, show
from causalcal.notes import Note
from causalcal.scale import caught_warnings

DRAW = "(draw)"


class Reported(NamedTuple):
    """One effect's estimate. `df` is None for a normal interval."""

    estimate: float
    std_err: float
    df: float | None
    truth: float


class Outcome(NamedTuple):
    """What one estimator gave. An effect that cannot be used maps to None."""

    effects: dict[str, Reported | None]
    error: str | None


class Replication(NamedTuple):
    """Outcomes by estimator, and a (source, category, first message) per warning."""

    number: int
    seed: int
    outcomes: dict[str, Outcome]
    warnings: list[tuple[str, str, str]]


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to run any replication of a study."""

    draw: Callable[[int], Any]
    estimators: dict[str, Callable[[Any], Any]]
    truth: dict[str, float] | None
    seed: int


def replicate_batch(plan: Plan, batch: Iterable[int]) -> list[Replication]:
    """Run the replications with these numbers."""
    with caught_warnings():  # held open, so that the many inner ones are cheap
        return [_replicate(plan, number) for number in batch]


def checked_truth(truth: Any, name: str) -> dict[str, float]:
    """Refuse anything but a mapping from effects to finite numbers."""
    if not isinstance(truth, Mapping | pd.Series):
        raise InputError(
            f"{name} must map each effect to its true value, as in {{'ATE': 0.5}}, "
            f"not be {show(truth)}."
        )
    for effect, value in truth.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(
                f"{name}[{show(effect)}] must be a finite number, not {show(value)}."
            )
    return {effect: float(value) for effect, value in truth.items()}


def _replicate(plan: Plan, number: int) -> Replication:
    # 32 bits suit every consumer of seeds, and survive a table's cast to float.
    sequence = np.random.SeedSequence(plan.seed, spawn_key=(number,))
    seed = int(sequence.generate_state(1)[0])
    with caught_warnings() as caught:
        data = _draw(plan, number, seed)
    warned = _first_of_each(DRAW, caught)
    truth = _attached_truth(data) if plan.truth is None else plan.truth
    outcomes = {}
    for name, estimator in plan.estimators.items():
        with caught_warnings() as caught:
            outcomes[name] = _apply(name, estimator, data, truth)
        warned += _first_of_each(name, caught)
    return Replication(number, seed, outcomes, warned)


def _draw(plan: Plan, number: int, seed: int) -> Any:
    try:
        return plan.draw(seed)
    except Exception as error:
        error.add_note(f"Raised by draw({seed}), in replication {number}.")
        raise


def _attached_truth(data: Any) -> dict[str, float]:
    attrs = getattr(data, "attrs", None)
    if not isinstance(attrs, Mapping) or "truth" not in attrs:
        raise InputError(
            "The true effects are unknown: the drawn data have no attrs['truth']. "
            "Set it in draw, or pass run a mapping such as truth={'ATE': 0.5}."
        )
    return checked_truth(attrs["truth"], "data.attrs['truth']")


def _first_of_each(source: str, caught: list[Note]) -> list[tuple[str, str, str]]:
    first: dict[str, str] = {}
    for note in caught:
        first.setdefault(note.category.__name__, str(note))
    return [(source, category, message) for category, message in first.items()]


def _apply(
    name: str, estimator: Callable[[Any], Any], data: Any, truth: dict[str, float]
) -> Outcome:
    try:
        result = estimator(data)
        parts = _parts(result)  # results objects may compute their errors only now
    except Exception as error:
        return Outcome({}, f"{type(error).__name__}: {error}")
    if parts is None:
        raise InputError(
            f"The estimator {show(name)} returned {_described(result)}. It must return "
            "results with the Series params and bse, or a DataFrame with the columns "
            "estimate and std_err, labelled by effect."
        )
    return _outcome(name, *parts, truth)


def _parts(result: Any) -> tuple[pd.Series, pd.Series, float | None] | None:
    """The estimates, standard errors and degrees of freedom, if it has them."""
    df = None
    if isinstance(result, pd.DataFrame):
        pair = result.get("estimate"), result.get("std_err")
    else:
        pair = getattr(result, "params", None), getattr(result, "bse", None)
        if getattr(result, "use_t", False):
            # statsmodels keeps the degrees of freedom of clustered errors apart.
            df = float(getattr(result, "df_resid_inference", None) or result.df_resid)
    if not all(isinstance(part, pd.Series) and len(part) for part in pair):
        return None
    return pair[0], pair[1], None if df == math.inf else df


def _described(result: Any) -> str:
    if isinstance(result, pd.DataFrame):
        columns = listing(result.columns) or "none"
        return f"a DataFrame of length {len(result)} (columns: {columns})"
    return f"an object of type {type(result).__name__}"


def _outcome(
    name: str,
    params: pd.Series,
    bse: pd.Series,
    df: float | None,
    truth: dict[str, float],
) -> Outcome:
    labels = params.index.tolist()
    _check_labels(name, labels, bse.index.tolist(), truth)
    errors = _by_effect(name, bse)
    effects: dict[str, Reported | None] = {}
    for effect, value in _by_effect(name, params).items():
        estimate = Reported(value, errors[effect], df, truth[effect])
        effects[effect] = estimate if _usable(estimate) else None
    bad = [effect for effect, estimate in effects.items() if estimate is None]
    error = f"No finite estimate and interval for {listing(bad)}." if bad else None
    return Outcome(effects, error)


def _usable(row: Reported) -> bool:
    finite = math.isfinite(row.estimate) and 0 <= row.std_err < math.inf
    return finite and (row.df is None or row.df > 0)


def _by_effect(name: str, values: pd.Series) -> dict[str, float]:
    try:
        floats = values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The estimator {show(name)} must return numbers, not {listing(values)}."
        ) from error
    return dict(zip(values.index.tolist(), floats.tolist(), strict=True))


def _check_labels(
    name: str, labels: list[Any], error_labels: list[Any], truth: dict[str, float]
) -> None:
    named = all(isinstance(label, str) for label in labels)
    if not named or len(set(labels)) < len(labels):
        raise InputError(
            f"The estimator {show(name)} must label its effects with distinct "
            f"strings, not {listing(labels)}."
        )
    if len(error_labels) != len(labels) or set(error_labels) != set(labels):
        raise InputError(
            f"The estimator {show(name)} gave estimates for {listing(labels)}, "
            f"but standard errors for {listing(error_labels)}."
        )
    if unknown := [label for label in labels if label not in truth]:
        raise InputError(
            f"The estimator {show(name)} gave {listing(unknown)}, for which there is "
            f"no true value. The truth has {listing(truth) or 'no effects'}. Add the "
            "missing values to it, or return only the effects that it has."
        )
