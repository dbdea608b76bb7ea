"""Write how curves of an effect fare to along.csv, and rankings to targeting.csv."""

import functools
import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import ndtr, ndtri

import causalcal.formula.api as ccf
from causalcal.notes import warnings_given
from causalcal.solvers.lasso.search import draw_folds
from studies.benefit_cases import CONSTANT, VARYING, WORLDS, World
from studies.common import options, replicate, write_table

# The methods were developed on lower ones.
FIRST_SEED = 1000
FORMS = {
    "line": "x0",
    "spline": "cr(x0, knots=[-0.7, 0.7], lower_bound=-2, upper_bound=2)",
}
POINTS = pd.DataFrame({"x0": ndtri([0.05, 0.25, 0.5, 0.75, 0.95])})
AT_POINTS = [f"at {share}%" for share in (5, 25, 50, 75, 95)]
COST = {"gaussian": 0.5, "binomial": 0.1}


def _columns(form: str, data: Any) -> np.ndarray:
    """The spline's columns span the intercept."""
    return np.asarray(patsy.dmatrix(FORMS[form] + " - 1" * (form == "spline"), data))


@functools.cache
def _projection(design: str, form: str) -> np.ndarray:
    """The true one. Neither clusters nor further covariates change it."""
    world = WORLDS[design]
    data, effect = World(world.variation, binary=world.binary).draw(0, 10**6)
    return np.linalg.lstsq(_columns(form, data), effect, rcond=None)[0]


def _least_squares(design: str, form: str, data: pd.DataFrame) -> pd.DataFrame:
    """The outcome on the covariates, the form's columns, and those times the treatment."""
    import statsmodels.api as sm

    columns, others = _columns(form, data), data.filter(regex="^x").drop(columns="x0")
    x = np.column_stack([columns * data[["t"]].to_numpy(), columns, others])
    errors: dict[str, Any] = {"cov_type": "HC3"}
    if WORLDS[design].clustered:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": data["site"]}}
    at = _columns(form, POINTS)
    test = (
        sm.OLS(data["y"], x)
        .fit(**errors)
        .t_test(np.pad(at, ((0, 0), (0, x.shape[1] - at.shape[1]))))
    )
    return pd.DataFrame(
        np.column_stack([test.effect, test.conf_int()]),
        columns=["estimate", "ci_lower", "ci_upper"],
    )


def _doubleml(form: str, data: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Its interactive model with lasso learners, projected on the same columns."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LassoCV, LogisticRegression

    np.random.seed(seed)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    x = data.filter(regex="^x").assign(
        **{f"b{j}": b for j, b in enumerate(_columns(form, data).T)}
    )
    arrays = DoubleMLData.from_arrays(
        x.to_numpy(), data["y"].to_numpy(), data["t"].to_numpy()
    )
    score = LogisticRegression(C=0.1, penalty="l1", solver="liblinear")
    model = DoubleMLIRM(
        arrays, LassoCV(cv=3, alphas=np.geomspace(0.3, 0.01, 10)), score
    ).fit()
    table = model.cate(pd.DataFrame(_columns(form, data))).confint(
        pd.DataFrame(_columns(form, POINTS))
    )
    return table.set_axis(["ci_lower", "estimate", "ci_upper"], axis=1)


def _holds(table: pd.DataFrame, truth: Any) -> np.ndarray:
    return ((table["ci_lower"] <= truth) & (truth <= table["ci_upper"])).to_numpy()


def along(design: str, form: str, method: str, seed: int) -> dict[str, Any]:
    world, found = WORLDS[design], {}
    data, truth = world.draw(seed)[0], _projection(design, form)
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        if method == "least squares":
            table = _least_squares(design, form, data)
        elif method == "DoubleML":
            table = _doubleml(form, data, seed)
        else:
            model = ccf.conditional_effect(
                "y ~ .", data, "t", FORMS[form], **world.options
            )
            result = model.fit_adaptive(progress=False)
            table, axis = result.predict(POINTS), result._axis("x0")
            band = result._curve(axis, axis.points, 0.05, "simultaneous")
            found = {
                "band": _holds(band, _columns(form, {"x0": axis.points}) @ truth).all(),
                "rejected": result.equality_test().pvalue < 0.05,
                "warned": any(note.code == "curve_without_overlap" for note in notes),
            }
    at_points = _columns(form, POINTS) @ truth
    return {
        "design": design,
        "form": form,
        "method": method,
        "squared_error": np.mean((table["estimate"].to_numpy() - at_points) ** 2),
        **dict(zip(AT_POINTS, _holds(table, at_points), strict=True)),
        **found,
    }


def _causal_forest(data: pd.DataFrame, seed: int) -> dict[str, Any]:
    """EconML's, trained on half of the rows, and its own test of the Qini area on the rest."""
    from econml.dml import CausalForestDML
    from econml.validate import DRTester
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import LogisticRegression

    halves = [
        (half.filter(regex="^x").to_numpy(), half["t"].to_numpy(), half["y"].to_numpy())
        for half in (data[::2], data[1::2])
    ]
    (x, t, y), held_out = halves
    outcome = RandomForestRegressor(50, min_samples_leaf=5, random_state=seed)
    forest = CausalForestDML(
        model_y=outcome,
        model_t=LogisticRegression(),
        discrete_treatment=True,
        random_state=seed,
    ).fit(y, t, X=x)
    tester = DRTester(
        model_regression=outcome, model_propensity=LogisticRegression(), cate=forest
    )
    qini = tester.fit_nuisance(*held_out, x, t, y).evaluate_uplift(
        held_out[0], x, n_bootstrap=2
    )
    return {"rejected": ndtr(-qini.params[0] / qini.errs[0]) < 0.05}


def _interactions(data: pd.DataFrame) -> dict[str, Any]:
    """Least squares' test of all the products of the treatment and a covariate."""
    import statsmodels.api as sm

    x, t = data.filter(regex="^x").to_numpy(), data[["t"]].to_numpy()
    fit = sm.OLS(data["y"], np.column_stack([x * t, x, t, 1 - t])).fit(cov_type="HC3")
    products = np.eye(x.shape[1], len(fit.params))
    return {"rejected": fit.wald_test(products, scalar=True).pvalue < 0.05}


def targeted(design: str, method: str, seed: int) -> dict[str, Any]:
    """The truths are those of the rows that were ranked."""
    world, about = WORLDS[design], {"design": design, "method": method}
    data, effect = world.draw(seed)
    cost = COST[world.options["family"]]
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        if method == "least squares":
            return about | _interactions(data)
        if method == "EconML":
            return about | _causal_forest(data, seed)
        model = ccf.targeting("y ~ .", data, "t", cost=cost, **world.options)
        result = model.fit_adaptive(progress=False)
    sites = data["site"].to_numpy() if world.clustered else None
    by_fold = result.predicted.groupby(draw_folds(5, data["t"].to_numpy(), sites, 0))
    places = (by_fold.rank() - 0.5) / by_fold.transform("size")
    fifths = pd.Series(effect).groupby(np.floor(5 * places)).mean().to_numpy()
    rule, everyone = (
        np.mean((effect - cost) * (result.predicted > cost)),
        effect.mean() - cost,
    )
    gains = result.gains(band="simultaneous").iloc[1:-1]
    true_gains = [
        np.mean((effect - effect.mean()) * (places > 1 - q)) for q in gains.index
    ]
    values = _holds(result.value(), [rule, rule - everyone, everyone])
    return about | {
        "rejected": result.equality_test().pvalue < 0.05,
        **dict(
            zip(
                result.params.index, _holds(result.summary_frame(), fifths), strict=True
            )
        ),
        "rule against none": values[0],
        "rule against all": values[1],
        "band": _holds(gains, true_gains).all(),
        "warned": any(note.code == "fifth_without_overlap" for note in notes),
    }


def _means(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = rows.set_index(by).astype(float).groupby(by, sort=False)
    return pd.concat(
        [groups.size().rename("draws"), groups.mean()], axis=1
    ).reset_index()


def main() -> None:
    args = options(__doc__, replications=400)

    def seeds(share: float) -> range:
        return range(FIRST_SEED, FIRST_SEED + max(round(share * args.replications), 2))

    ours = "fit_adaptive"
    curves = [
        (d, form, m, 0.75)
        for d in VARYING
        for form in FORMS
        for m in (ours, "least squares")
    ]
    curves += [(d, "spline", "DoubleML", 0.25) for d in ("a bend", "200 covariates")]
    curves += [(design, "spline", ours, 1) for design in CONSTANT]
    curves += [("poor overlap", "spline", ours, 0.25)]
    cases = [(*case, seed) for *case, share in curves for seed in seeds(share)]
    rows = replicate("along", along, cases, args.jobs)
    write_table(_means(rows, ["design", "form", "method"]), "along.csv")
    rankings = [(design, ours, 1) for design in CONSTANT]
    rankings += [("poor overlap", ours, 0.25), ("200 covariates", ours, 0.25)]
    rankings += [
        (d, ours, 0.5) for d in ("faint", "a bend", "0/1 outcome", "50 clusters")
    ]
    for design in ("confounded", "faint", "a bend"):
        rankings += [(design, "least squares", 0.5), (design, "EconML", 0.25)]
    cases = [(*case, seed) for *case, share in rankings for seed in seeds(share)]
    rows = replicate("targeting", targeted, cases, args.jobs)
    write_table(_means(rows, ["design", "method"]), "targeting.csv")


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.benefit").main()
