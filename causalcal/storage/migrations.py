"""Bring an older state up to date, one version at a time.

A step sees only tags, fields and plain values, so no change to a class can break it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from causalcal.storage.values import Tagged

State = list[Tagged]


def _renamed(old: Tagged, tag: str, names: dict[str, str | None], **new: Any) -> Tagged:
    """Under a new tag, with fields renamed, dropped (None) or set."""
    fields = {to: v for n, v in old.fields.items() if (to := names.get(n, n))}
    return Tagged(tag, fields | new)


def _expect(value: Tagged, tag: str) -> Tagged:
    if value.tag != tag:
        raise ValueError(f"it has a record {value.tag!r} in place of {tag!r}")
    return value


# Version 1 took its tags from classes, and knew two arms, 0 and 1.


def _design_1(design: Tagged) -> Tagged:
    encoder = design["encoder"]
    factors = [
        _renamed(
            encoding,
            "factor",
            {"factor": None, "memory": "state"},
            source=_renamed(encoding["factor"], "source", {}),
        )
        for encoding in encoder["encodings"]
    ]
    recipe = _renamed(
        encoder,
        "recipe",
        {"encodings": None, "recipes": "products"},
        factors=factors,
        blocks=[_renamed(block, "block", {}) for block in encoder["blocks"]],
        identifying=[],
    )
    return _renamed(design, "design", {"encoder": None, "stored": None}, recipe=recipe)


def _data_1(about: Tagged) -> Tagged:
    if rows := about["rows"]:
        group = None if rows["treated"] is None else rows["treated"].astype(np.intp)
        rows = _renamed(rows, "rows", {"treated": None}, group=group)
    names: dict[str, str | None] = {"arms": "groups", "nobs": "rows_used"}
    design = _design_1(about["design"])
    return _renamed(_expect(about, "About"), "data", names, design=design, rows=rows)


def _balance(before: Any, after: Any, target: Any) -> Tagged:
    return Tagged("balance", {"before": before, "after": after, "target": target})


def _fit_1(fit: Tagged) -> Tagged:
    names = {"name": "title", "indices": "selected", "arm": None, "means": None}
    curve = fit["curve"] and _renamed(fit["curve"], "curve", {})
    if fit["arm"] is None:
        return _renamed(fit, "fit", names | {"odds": None}, curve=curve)
    means = fit["means"]
    own = means["own"]
    return _renamed(
        fit,
        "score",
        names,
        curve=curve,
        source=fit["arm"],
        target=1 - fit["arm"],
        to_both=_balance(own, means["as_everyone"], np.zeros_like(own)),
        to_target=_balance(own, means["as_other"], means["other"]),
    )


def _analysis_1(kind: str, old: Tagged) -> Tagged:
    scores = {arm: _fit_1(fit) for arm, fit in old["propensity"].items()}
    first = {arm: _fit_1(fit) for arm, fit in old["preliminary"].items()}
    pairs = [
        {
            "response": 0,
            "propensity": score,
            "outcome": _fit_1(old["outcome"][arm]),
            "preliminary": first.get(arm),
        }
        for arm, score in scores.items()
    ]

    def weighted(estimand: str, arm: int, overlap: Any) -> Tagged:
        over = {"ATE": (0, 1), "ATT": (1,), "ATC": (0,)}[estimand]
        if over == (arm,):
            balance = _balance(*[scores[1 - arm]["to_target"]["target"]] * 3)
        else:
            balance = scores[arm]["to_both" if arm in over else "to_target"]
        fields = {"source": arm, "over": over, "balance": balance, "overlap": overlap}
        return Tagged("weighted", fields)

    weightings = {
        "mean" if kind == "population mean" else estimand: [
            weighted(estimand, *row) for row in rows.items()
        ]
        for estimand, rows in old["overlap"].items()
    }
    return _renamed(
        old,
        "analysis",
        dict.fromkeys(("propensity", "outcome", "preliminary", "overlap")),
        contrasts=[n for n in old["augmented"]["names"] if n in ("ATE", "ATT", "ATC")],
        augmented=_renamed(old["augmented"], "estimates", {}),
        ipw=_renamed(old["ipw"], "estimates", {}),
        pairs=[Tagged("pair", pair) for pair in pairs],
        weightings=weightings,
    )


def _from_1(kind: str, state: State) -> State:
    about, record = state
    if record.tag == "EffectRecord":
        return [_data_1(about), _analysis_1(kind, record)]
    return [_data_1(about), _fit_1(_expect(record, "FitRecord"))]


def _with_fields(value: Any, new: dict[str, dict[str, Any]]) -> Any:
    """Give each record, at any depth, the fields that are `new` for its tag."""
    if isinstance(value, Tagged):
        return Tagged(
            value.tag, _with_fields(value.fields, new) | new.get(value.tag, {})
        )
    if type(value) is dict:
        return {key: _with_fields(item, new) for key, item in value.items()}
    return [_with_fields(item, new) for item in value] if type(value) is list else value


def _from_2(kind: str, state: State) -> State:
    """Version 2 had no kept or added terms, no check, and no rows' clusters."""
    new: dict[str, dict[str, Any]] = {
        "rows": {"cluster": None, "cluster_labels": None},
        "design": {"kept": [], "added": []},
        "recipe": {"added": []},
        "analysis": {"in_sample": None, "check": None, "adaptive": False},
    }
    return _with_fields(state, new)


def _from_3(kind: str, state: State) -> State:
    """Version 3 had only numbered groups, and no rows' outcomes."""
    new: dict[str, dict[str, Any]] = {
        "data": {"labels": [], "roles": {}},
        "pair": {"correction": None},
        "analysis": {"outcome": None},
    }
    return _with_fields(state, new)


def _from_4(kind: str, state: State) -> State:
    """Version 4 had no unadjusted effects, and no totals for Table 1."""
    absent = dict.fromkeys(("unadjusted", "events", "lines"))
    return _with_fields(
        state, {"analysis": absent, "subgroups": absent, "weighted": {"totals": None}}
    )


def _from_5(kind: str, state: State) -> State:
    """Version 5 had every contrast as a matrix, which is still one of its forms."""
    return state


# By the version that each step starts from.
STEPS: dict[int, Callable[[str, State], State]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
}
