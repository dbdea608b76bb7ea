"""Analyse the simulated example cohort, whose true effects are known."""

from pathlib import Path

import pandas as pd

import causalcal as cc
import causalcal.formula.api as ccf

cohort = pd.read_csv(Path(__file__).parents[2] / "datasets" / "cohort.csv")
model = ccf.treatment_effect("recovered ~ .", cohort, "treated", family="binomial")
result = model.fit_adaptive()
print(result.summary())

control, treated = cohort.groupby("treated")["recovered"].mean()
table = pd.DataFrame(
    {
        "unadjusted": [control, treated, treated - control, treated - control],
        "estimate": result.params,
        "truth": pd.Series(cc.datasets.make_cohort().attrs["truth"]),
    },
    index=result.params.index,
)
print("\nThe cohort is simulated, so the truth is known:\n")
print(table.round(3))
