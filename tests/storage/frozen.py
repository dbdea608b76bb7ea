"""The results that stand for what users have saved, and all that can be seen of them.

`python tests/storage/frozen.py FOLDER [CASE ...]` writes those that FOLDER lacks, in the
present format. Files that are there are never written again. The data are simulated.
"""

import json
import pickle
import sys
import warnings
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
from dateutil import tz

import causalcal as cc
import causalcal.formula.api as ccf

SAVED = Path(__file__).parent / "saved"
KNOTS = [0.0]
TERMS = "bs(a, knots=KNOTS, degree=1) + C(g, Sum) * flag + center(b)"
GAPS = {"missing": "indicator"}


def data():
    return pd.read_csv(SAVED / "version1.csv")


def effect(frame, **options):
    roles = {"weights": "w", "cluster": frame.index.to_numpy() // 2}
    return ccf.treatment_effect(
        f"y ~ {TERMS}", frame, "t", treated="drug", family="binomial", **roles, **GAPS
    ).fit(**options)


def stripped(result):
    result.remove_data()
    return result


def in_paris(frame):
    zone = tz.gettz("Europe/Paris")
    return frame.set_axis(pd.date_range("2020-03-01", periods=len(frame), tz=zone))


def waves(frame):
    """Forty covariates, each of which has a small part in the outcome."""
    x = pd.DataFrame({f"x{j}": np.sin(frame.index**2 * j) for j in range(1, 41)})
    return x.assign(t=x.x1 + frame.b / 15 > 4, z=frame.a.fillna(0) + x.sum(axis=1) / 3)


def imputed(frame):
    return [frame.assign(a=frame.a.fillna(fill)) for fill in (-1, 0, 1)]


def mostly_dosed(frame):
    """Four times the rows, and above a `b` of 50 there are no controls."""
    frame = pd.concat([frame.assign(b=frame.b + k / 10) for k in range(4)])
    return frame.assign(dosed=(frame.b > 50) | (frame.t == "drug")).reset_index(
        drop=True
    )


def untidy(frame):
    """With an outlier, a level that one row has, lost outcomes, and every row twice."""
    b, g = (
        frame.b.mask(frame.index == 7, 987654),
        frame.g.mask(frame.index == 9, "Oslo"),
    )
    return pd.concat([frame.assign(b=b, g=g, y=frame.y[:-20])] * 2, ignore_index=True)


CASES = {
    "effect": lambda d: effect(d, method="two-step", cov_type="HC3"),
    "effect-rml": lambda d: effect(d, method="rml", estimand="ATE", penalty="cv1se"),
    "effect-att": lambda d: effect(d, estimand="ATT"),
    "effect-stripped": lambda d: stripped(effect(d)),
    "mean": lambda d: ccf.population_mean(
        f"b ~ {TERMS} - center(b)", d.assign(b=d.b.where(d.t == "drug")), **GAPS
    ).fit(cov_type="HC3"),
    "propensity": lambda d: ccf.propensity_score(
        f"t ~ {TERMS}", d, treated="drug", weights="w", **GAPS
    ).fit(arm=0, penalty=0.02),
    "lasso": lambda d: ccf.lasso_glm(f"y ~ {TERMS}", d, family="poisson", **GAPS).fit(
        grid=[1, 0.5, 0.25]
    ),
    "effect-adaptive": lambda d: ccf.treatment_effect(
        "I(y + 5 * (b > 60)) ~ a + b + g", d, "t", treated="drug", keep="g", **GAPS
    ).fit_adaptive(),
    "joint-adaptive": lambda d: ccf.treatment_effect(
        "y ~ b + flag",
        d,
        (d.b + 30 * (d.t == "drug") > 70).rename("dosed"),
        family="binomial",
    ).fit_adaptive(),
    "many-adaptive": lambda d: ccf.treatment_effect(
        "z ~ .", waves(d), "t"
    ).fit_adaptive(),
    "lost": lambda d: ccf.treatment_effect(
        "y ~ b + flag",
        d.assign(y=d.y[20:]),
        "t",
        treated="drug",
        missing_outcome="adjust",
    ).fit(),
    "subgroups": lambda d: ccf.subgroup_effects(
        "y ~ b + flag", d, "t", d.b > 60, treated="drug", family="binomial", weights="w"
    ).fit(cov_type="HC3"),
    "arms": lambda d: ccf.multi_arm_effect(
        "y ~ b + flag", d, "g", family="poisson"
    ).fit(),
    "instrument": lambda d: ccf.instrumented_effect(
        "y ~ b", d, (d.t == "drug") & (d.b > 40), "t", encouraged="drug"
    ).fit(),
    "counted": lambda d: ccf.treatment_effect(
        "y ~ b", d, "t", treated="drug", family="binomial", freq_weights=1 + d.index % 2
    ).fit(),
    "table-of-counts": lambda d: ccf.treatment_effect(
        "b ~ flag", d, "t", treated="drug", freq_weights=1 + d.index % 3
    ).fit(penalty=0),
    "overlap": lambda d: ccf.treatment_effect(
        "y ~ b + flag", d, "t", treated="drug", family="binomial"
    ).fit(estimand="ATO", cov_type="HC3"),
    "trimmed": lambda d: ccf.treatment_effect(
        "y ~ b + flag",
        d,
        (d.b + 30 * (d.t == "drug") > 70).rename("dosed"),
        family="binomial",
    ).fit(trim=0.1),
    "scarce": lambda d: ccf.treatment_effect(
        "y ~ b", d, ((d.b > 50) | (d.t == "drug")).rename("dosed"), family="binomial"
    ).fit(),
    "no-counterparts": lambda d: ccf.treatment_effect(
        "y ~ b + flag", mostly_dosed(d), "dosed", family="binomial"
    ).fit(),
    "small-subgroup": lambda d: ccf.subgroup_effects(
        "b ~ flag", d, "t", d.index < 16, treated="drug"
    ).fit(penalty=0),
    "survival-by": lambda d: ccf.survival_effect(
        "b ~ a.fillna(0)", d, "t", "y", 60, treated="drug", by="flag"
    ).fit(),
    "landmark": lambda d: ccf.survival_effect(
        "b ~ a.fillna(0)",
        d,
        None,
        "y",
        55,
        started=d.b.where(d.t == "drug") / 3,
        landmark=30,
    ).fit(),
    "survival": lambda d: ccf.survival_effect(
        "b ~ flag + g",
        d,
        "t",
        d.y + d.y * (d.index % 4 == 0),
        70,
        treated="drug",
        event=1,
    ).fit(),
    "conditional": lambda d: ccf.conditional_effect(
        "y ~ flag", d, "t", "bs(b, df=3) + g", treated="drug", family="binomial"
    ).fit(),
    "targeting": lambda d: ccf.targeting(
        "b ~ flag + g", d, "t", treated="drug", cost=1, better="lower"
    ).fit(penalty=0),
    "panel": lambda d: ccf.difference_in_differences(
        "b ~ flag",
        d.assign(unit=d.index // 4, year=d.index % 4 + 1, first=d.index // 4 % 3 * 2),
        time="year",
        unit="unit",
        first_treated="first",
    ).fit(),
    "rates": lambda d: ccf.treatment_effect(
        "y ~ flag + g", d, "t", treated="drug", family="poisson", exposure="b"
    ).fit(),
    "strata": lambda d: ccf.treatment_effect(
        "b ~ flag",
        d,
        "t",
        treated="drug",
        strata="g",
        cluster=d.index % 5,
        subset="b > 30",
    ).fit(),
    "pooled": lambda d: cc.pool(
        ccf.treatment_effect(
            "y ~ a + b",
            d.assign(a=d.a.fillna(fill)),
            "t",
            treated="drug",
            family="binomial",
        ).fit()
        for fill in (-1, 0, 1)
    ),
    "pooled-subgroups": lambda d: cc.pool(
        ccf.subgroup_effects("b ~ a", own, "t", "flag", treated="drug").fit()
        for own in imputed(d)
    ),
    "pooled-survival": lambda d: cc.pool(
        ccf.survival_effect("b ~ a", own, "t", "y", 70, treated="drug").fit()
        for own in imputed(d)
    ),
    "imputed": lambda d: ccf.treatment_effect(
        "y ~ a + b + g", d, "t", treated="drug", missing="impute", imputations=2
    ).fit(penalty=0),
    "outcomes": lambda d: cc.combine(
        {
            name: ccf.treatment_effect(
                f"{name} ~ flag", d, "t", treated="drug", randomized=True
            ).fit(penalty=0)
            for name in ("y", "b")
        },
        negative_controls=["b"],
    ),
    "trial": lambda d: ccf.treatment_effect(
        "y ~ skewed",
        d.assign(skewed=d.b**6, chance=0.45 + 0.1 * d.flag, years=1 + d.index % 3),
        "t",
        treated="drug",
        family="poisson",
        exposure="years",
        randomized="chance",
    ).fit(),
    "survival-arms": lambda d: ccf.survival_effect("b ~ flag", d, "g", "y", 70).fit(),
    "untidy": lambda d: ccf.treatment_effect(
        "y ~ b + g", untidy(d), "t", treated="drug", family="binomial", keep="g"
    ).fit(),
    "warned": lambda d: ccf.treatment_effect(
        "y ~ b + flag",
        d.assign(y=d.y[25:], site=d.index // 2),
        "t",
        treated="drug",
        family="binomial",
        cluster="site",
        subset="b > 25",
    ).fit(cv=3, seed=1),
    "per-day": lambda d: ccf.treatment_effect(
        "y ~ b",
        d.assign(days=pd.to_timedelta(1 + d.index % 9, "D")),
        "t",
        treated="drug",
        family="poisson",
        exposure="days",
        subset="b > 25",
    ).fit(penalty=0),
    "coded": lambda d: ccf.lasso_glm("y ~ I(2 * b + flag) + a.fillna(0)", d).fit(
        penalty=0
    ),
    "many-levels": lambda d: ccf.lasso_glm("y ~ C(b, levels=range(300))", d).fit(
        penalty=0.05
    ),
    "lasso-dateutil": lambda d: ccf.lasso_glm("y ~ b", in_paris(d)).fit(penalty=0),
}

ATTRIBUTES = (
    *("params", "bse", "pvalues", "ipw", "regression", "influence", "cv"),
    *("fittedvalues", "nobs", "penalty", "converged", "cov_type", "use_t", "df_resid"),
)
METHODS = ("summary", "effects", "conf_int", "cov_params", "__repr__")
METHODS += ("adjustment", "influential", "equality_test", "robust_interval")
METHODS += ("sensitivity", "tipping_point", "e_value", "table_one", "curves")
METHODS += ("gains", "value", "profile", "aggregate", "pretrend_test", "trend_bounds")
BY_ESTIMAND = ("weights", "balance", "overlap")


def _seen(function, *args):
    try:
        value = function(*args)
    except ValueError as error:
        return {"error": type(error).__name__}
    if isinstance(getattr(value, "columns", None), pd.MultiIndex):
        value = value.set_axis(value.columns.map(" ".join), axis=1)
    if isinstance(value, pd.Series | pd.DataFrame):
        return {"table": value.to_csv()}
    if isinstance(value, list):
        return {"table": pd.DataFrame(value).to_csv()}
    return {"text": str(value)}


def views(result, frame, prefix=""):
    """By name, each view as a table, as text, or as the error that it gives."""
    kind, labels = type(result), result.model
    about = [kind.__name__, labels.endog_names, labels.exog_names, labels.formula]
    found = {"model": _seen(str, [*about, labels.design.names, labels.design.dropped])}
    found |= {n: _seen(getattr, result, n) for n in ATTRIBUTES if hasattr(kind, n)}
    found |= {n: _seen(getattr(result, n)) for n in METHODS if hasattr(kind, n)}
    # A pool refuses some of them, and says what to do instead.
    for name in (
        n for n in BY_ESTIMAND if hasattr(kind, n) or hasattr(kind, "results")
    ):
        for args in ((), ("ATE",), ("ATT",), ("ATC",), ("mean",)):
            found[" ".join([name, *args])] = _seen(methodcaller(name, *args), result)
    if hasattr(kind, "effects"):
        found["unadjusted"] = _seen(result.effects, "unadjusted")
        found["SATT"] = _seen(result.effects, "SATT")
        found["trimmed"] = _seen(getattr, result, "trimmed")
    if hasattr(kind, "predict"):
        found["predict"] = _seen(result.predict, frame[:20])
    for role in ("propensity", "outcome"):
        for arm, fit in getattr(result, role, {}).items():
            found |= views(fit, frame, f"{role}[{arm}] ")
    return {prefix + name: view for name, view in found.items()}


def write(folder, names):
    folder.mkdir(exist_ok=True)
    for name in names or CASES:
        if not (path := folder / f"{name}.zip").exists():
            result = CASES[name](data())
            result.save(path)
            path.with_suffix(".pickle").write_bytes(pickle.dumps(result, protocol=4))
            expected = json.dumps(views(result, data()), indent=0)
            path.with_suffix(".json").write_text(expected + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]), sys.argv[2:])
