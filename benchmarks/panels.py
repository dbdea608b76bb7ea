"""One measurement of a staggered adoption: panels.py METHOD UNITS.

The panel is simulated, with 12 periods, 6 cohorts and 10 covariates. Each method is timed from
the long frame to the overall effect and its standard error, without a bootstrap.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

COVARIATES = [f"x{j}" for j in range(10)]
FORMULA = "y ~ " + " + ".join(COVARIATES)


def panel(units: int) -> pd.DataFrame:
    """The effect is 1."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(units, len(COVARIATES)))
    lean = x[:, :3] @ [0.6, -0.4, 0.3] + rng.logistic(size=units)
    first = np.array([0, 11, 9, 8, 7, 5, 4])[
        np.digitize(lean, [-1, -0.4, 0.1, 0.6, 1.2, 2])
    ]
    unit, year = np.divmod(np.arange(12 * units), 12)
    data = pd.DataFrame(x[unit], columns=COVARIATES)
    data = data.assign(unit=unit, year=year + 1, first_treated=first[unit])
    treated = (data["first_treated"] > 0) & (data["year"] >= data["first_treated"])
    trend = x[:, :4] @ [0.3, -0.2, 0.1, 0.2]
    return data.assign(y=trend[unit] * year + treated + rng.normal(size=len(unit)))


def estimator(method: str) -> Callable[[pd.DataFrame], float]:
    """Its imports are made here, so that they are not timed."""
    if method == "csdid":
        from csdid.att_gt import ATTgt

        def csdid(data: pd.DataFrame) -> float:
            roles = "y", "year", "unit", "first_treated"
            cells = ATTgt(*roles, data, "notyettreated", FORMULA)
            cells.fit(base_period="universal", bstrap=False)
            return cells.aggte("simple", bstrap=False).atte["overall_att"]

        return csdid
    if method == "diff-diff":
        from diff_diff import CallawaySantAnna

        model = CallawaySantAnna(
            "not_yet_treated", base_period="universal", cband=False
        )
        roles = "y", "unit", "year", "first_treated"
        return lambda data: model.fit(data, *roles, COVARIATES).overall_att
    if method == "DoubleML":
        from sklearn import ensemble

        from studies.panels import doubleml

        learners = (
            ensemble.HistGradientBoostingRegressor(),
            ensemble.HistGradientBoostingClassifier(),
        )
        return lambda data: doubleml(data, *learners).coef.mean()
    import scipy.optimize  # noqa: F401  (a fit imports it on first use)

    import causalcal.formula.api as ccf

    def ours(data: pd.DataFrame) -> float:
        model = ccf.difference_in_differences(
            FORMULA, data, time="year", unit="unit", first_treated="first_treated"
        )
        result = model.fit(penalty=0) if method == "fit" else model.fit_adaptive()
        return result.params["ATT"]

    return ours


if __name__ == "__main__":
    estimate, data = estimator(sys.argv[1]), panel(int(sys.argv[2]))
    # Some peers print their results.
    output, sys.stdout, start = sys.stdout, sys.stderr, time.perf_counter()
    effect = float(np.squeeze(estimate(data)))
    print(
        json.dumps({"seconds": time.perf_counter() - start, "ATT": effect}), file=output
    )
