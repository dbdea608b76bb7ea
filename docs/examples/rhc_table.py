"""Print the paper's table for the right heart catheterization study beside ours."""

import sys

import pandas as pd

import causalcal as cc
import causalcal.formula.api as ccf

EFFECTS = ["mu1", "mu0", "ATE"]
# Tan's estimates, each with twice its standard error.
PAPER = {
    ("IPW", "rml"): [(0.636, 0.026), (0.690, 0.017), (-0.054, 0.031)],
    ("IPW", "rcal"): [(0.634, 0.023), (0.687, 0.017), (-0.053, 0.029)],
    ("AIPW", "rml"): [(0.636, 0.021), (0.691, 0.016), (-0.055, 0.025)],
    ("AIPW", "rcal"): [(0.635, 0.021), (0.688, 0.016), (-0.053, 0.025)],
}

try:
    rhc = cc.datasets.load_rhc()
except (OSError, cc.InputError) as error:
    sys.exit(str(error))
model = ccf.treatment_effect(
    "survived ~ .**2", rhc, treatment="rhc", family="binomial", min_nonzero=46
)
results = {method: model.fit(method) for method in ("rml", "rcal")}

rows = {}
for (estimator, method), paper in PAPER.items():
    table = (
        results[method].ipw if estimator == "IPW" else results[method].summary_frame()
    )
    ours = table.loc[EFFECTS, ["estimate", "std_err"]].to_numpy() * [1, 2]
    for source, pairs in (("paper", paper), ("causalcal", ours)):
        rows[estimator, method, source] = [f"{a:.3f} +/- {b:.3f}" for a, b in pairs]

print(
    f"30-day survival, with two standard errors. {len(model.design.names):,} columns.\n"
)
print(pd.DataFrame(rows, index=EFFECTS).T)
