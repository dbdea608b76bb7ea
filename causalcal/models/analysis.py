"""From fitted arms to the record of a whole analysis."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from causalcal._types import Floats
from causalcal.diagnostics.overlap import describe
from causalcal.errors import Notes
from causalcal.inference.effects import (
    Estimate,
    augmented_effects,
    covariance,
    ipw_effects,
    ipw_weights,
    regression_effects,
)
from causalcal.inference.jackknife import adjusted_phi
from causalcal.models import cautions
from causalcal.models.arms import Arms
from causalcal.models.fitting import ONE_STANDARD_ERROR
from causalcal.results.records import EffectRecord, Estimates

Value = TypeVar("Value")


def _with_mean(effects: dict[str, Value], shown: list[str]) -> dict[str, Value]:
    """A population mean is arm 1's mean under another name."""
    return {"mean": effects["mu1"]} if shown == ["mean"] else effects


def _estimates(arms: Arms, effects: Mapping[str, Estimate]) -> Estimates:
    influence = np.array([effect.influence for effect in effects.values()])
    return Estimates(
        list(effects),
        np.array([effect.value for effect in effects.values()]),
        covariance(influence, arms.data.weights, arms.data.cluster),
    )


def _errors(estimates: Estimates, shown: list[str]) -> dict[str, float]:
    errors = dict(
        zip(estimates.names, np.sqrt(estimates.covariance.diagonal()), strict=True)
    )
    return {name: errors[name] for name in shown}


def _overlap(arms: Arms) -> dict[str, dict[int, dict[str, float]]]:
    fitted, weights, table = arms.fitted, arms.data.weights, {}

    def row(arm: int, multiplier: Floats | float, source: int) -> dict[str, float]:
        scores = arms.records["propensity"][source].fitted
        assert scores is not None
        return describe(arms.treated == arm, weights * multiplier, scores)

    if 1 in fitted:
        table["ATE"] = {arm: row(arm, 1 + fit.odds, arm) for arm, fit in fitted.items()}
    if 0 in fitted:
        table["ATT"] = {0: row(0, fitted[0].odds, 0), 1: row(1, 1.0, 0)}
    if len(fitted) == 2:
        table["ATC"] = {0: row(0, 1.0, 1), 1: row(1, fitted[1].odds, 1)}
    return table


def analyse(arms: Arms, shown: list[str], cov_type: str, notes: Notes) -> EffectRecord:
    data, fitted = arms.data, arms.fitted
    sample = arms.treated, np.nan_to_num(arms.outcome), data.weights
    cautions.warn_of_poor_overlap(arms, shown, notes)
    cautions.warn_of_constant_outcomes(arms, notes)
    phi = {arm: fit.augmented for arm, fit in fitted.items()}
    effects = _with_mean(augmented_effects(phi, *sample), shown)
    values = {name: effect.value for name, effect in effects.items() if name in shown}
    cautions.warn_of_impossible_means(arms, values, notes)
    adjusted = {arm: adjusted_phi(fit, data.cluster) for arm, fit in fitted.items()}
    hc3 = _with_mean(
        augmented_effects({a: v.phi for a, v in adjusted.items()}, *sample), shown
    )
    if cov_type == "HC3":
        effects = {
            name: Estimate(e.value, hc3[name].influence) for name, e in effects.items()
        }
        unit = "row" if data.cluster is None else "cluster"
        for arm, value in adjusted.items():
            cautions.warn_of_full_leverage(
                arms.names[arm], value.full_leverage, unit, notes
            )
    augmented = _estimates(arms, effects)
    cautions.note_larger_errors(
        _errors(augmented, shown), _errors(_estimates(arms, hc3), shown), notes
    )
    if any(
        fit.rule == "cv1se" for fits in arms.records.values() for fit in fits.values()
    ):
        notes.append(ONE_STANDARD_ERROR)
    ipw = ipw_effects(ipw_weights(fitted, arms.treated), *sample[1:])
    return EffectRecord(
        method=arms.method,
        family=arms.family.name,
        cov_type=cov_type,
        shown=shown,
        augmented=augmented,
        ipw=_estimates(arms, _with_mean(ipw, shown)),
        regression=_with_mean(regression_effects(fitted, *sample), shown),
        outcome_bounds=(bool(sample[1].min() >= 0), bool(sample[1].max() <= 1)),
        propensity=arms.records["propensity"],
        outcome=arms.records["outcome"],
        preliminary=arms.records["preliminary"],
        overlap=_overlap(arms),
        notes=list(notes),
        influence=np.array([effects[name].influence for name in shown]),
    )
