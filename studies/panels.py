"""Write how difference in differences fares, beside its peers, to panels.csv."""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd

import causalcal.formula.api as ccf
from causalcal.notes import warnings_given
from studies.common import options, replicate, write_table
from studies.panel_cases import PANELS, Panel

# The method was developed on lower ones.
FIRST_SEED = 1000
FITS = {"fit_adaptive": {}, "fit": {}, "no penalty": {"penalty": 0}}


def _two_way(panel: Panel, data: pd.DataFrame) -> tuple[float, float, float]:
    """Least squares, with an effect for each unit and year, and a trend for each covariate."""
    import statsmodels.api as sm

    x = data.filter(regex="^x")
    columns = [data["t"], pd.get_dummies(data["year"], drop_first=True, dtype=float)]
    columns += [x.mul(data["year"] - 2011, axis=0), *[x] * panel.cross_sections]
    both = pd.concat([data["y"], *columns], axis=1)
    levels = data["first_treated" if panel.cross_sections else "unit"]
    within = (both - both.groupby(levels).transform("mean")).to_numpy()
    fit = sm.OLS(within[:, 0], within[:, 1:]).fit(
        cov_type="cluster", cov_kwds={"groups": data["site"]}
    )
    return fit.params[0], *fit.conf_int()[0]


def doubleml(data: pd.DataFrame, outcome: Any, score: Any) -> Any:
    """Its estimator for many periods, with the same cells and controls as ours."""
    from doubleml.data import DoubleMLPanelData
    from doubleml.did import DoubleMLDIDMulti

    first = data["first_treated"].astype(float).replace(0, np.inf)
    panel = DoubleMLPanelData(
        data.assign(first_treated=first),
        y_col="y",
        d_cols="first_treated",
        t_col="year",
        id_col="unit",
        x_cols=list(data.filter(regex="^x")),
    )
    years = np.unique(data["year"])
    cells = [
        (cohort, years[years < cohort][-1], year)
        for cohort in np.unique(first[first < np.inf])
        for year in years[years >= cohort]
    ]
    return DoubleMLDIDMulti(panel, outcome, score, cells, "not_yet_treated").fit()


def _doubleml_with_lassos(data: pd.DataFrame, seed: int) -> tuple[float, float, float]:
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    np.random.seed(seed)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    score = LogisticRegressionCV(
        Cs=np.geomspace(0.02, 0.5, 6),
        cv=3,
        penalty="l1",
        solver="liblinear",
        scoring="neg_log_loss",
    )
    fit = doubleml(data, LassoCV(cv=3, alphas=np.geomspace(0.5, 0.02, 12)), score)
    sizes = data.groupby("first_treated").size()
    weights = sizes[[int(cohort) for cohort, *_ in fit.gt_combinations]].to_numpy()
    weights = weights / weights.sum()
    framework = fit.framework
    influence = framework.scaled_psi[:, :, 0] @ weights
    estimate, error = weights @ fit.coef, influence.std() / np.sqrt(len(influence))
    return estimate, estimate - 1.96 * error, estimate + 1.96 * error


def analysed(design: str, method: str, seed: int) -> dict[str, Any]:
    """The truths are the mean effects over the treated rows."""
    panel, found = PANELS[design], {}
    data = panel.draw(seed)
    treated = data[data["t"] == 1]
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        if method == "least squares":
            estimate, low, high = _two_way(panel, data)
        elif method == "DoubleML":
            estimate, low, high = _doubleml_with_lassos(data, seed)
        else:
            model = ccf.difference_in_differences(
                panel.formula(), data, **panel.options
            )
            fit = model.fit_adaptive if method == "fit_adaptive" else model.fit
            result = fit(progress=False, **FITS[method])
            estimate, (low, high) = result.params["ATT"], result.conf_int().loc["ATT"]
            band = result.aggregate("event", band="simultaneous")
            truths = treated["effect"].groupby(
                treated["year"] - treated["first_treated"]
            )
            truths = truths.mean().reindex(band.index, fill_value=0)
            found = {
                "band": truths.between(band["ci_lower"], band["ci_upper"]).all(),
                "rejected": result.pretrend_test().pvalue < 0.05,
                "warned": any(note.severity == "doubt" for note in notes),
            }
    truth = treated["effect"].mean()
    return {
        "design": design,
        "method": method,
        "bias": estimate - truth,
        "squared_error": (estimate - truth) ** 2,
        "width": high - low,
        "covered": low <= truth <= high,
        **found,
    }


def main() -> None:
    args = options(__doc__, replications=300)
    alone, idle = "one treated of 40", "100 idle covariates"
    runs = [
        (design, method, 4 / 3 if design == alone else 1)
        for design in PANELS
        for method in ("fit_adaptive", "least squares")
    ]
    runs += [(alone, "fit", 4 / 3), (idle, "DoubleML", 1 / 2)]
    runs += [
        (design, "no penalty", 1) for design in ("4 covariates", "a trend that bends")
    ]
    cases = [
        (design, method, FIRST_SEED + k)
        for design, method, share in runs
        for k in range(max(round(share * args.replications), 2))
    ]
    rows = replicate("panels", analysed, cases, args.jobs)
    # Ours again, on the draws that the slower peer has.
    count = np.sum(rows["method"] == "DoubleML")
    same = rows[(rows["design"] == idle) & (rows["method"] == "fit_adaptive")][:count]
    rows = pd.concat([rows, same.assign(method="fit_adaptive, on those draws")])
    groups = (
        rows.set_index(["design", "method"])
        .astype(float)
        .groupby(level=[0, 1], sort=False)
    )
    table = pd.concat([groups.size().rename("draws"), groups.mean()], axis=1)
    write_table(table.reset_index(), "panels.csv")


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.panels").main()
