"""The README's example: it writes its reports to the present folder.

The cohort is simulated, so the true effects are known.
"""

from pathlib import Path

import pandas as pd

import causalcal as cc
import causalcal.formula.api as ccf

cohort = pd.read_csv(Path(__file__).parents[2] / "datasets" / "cohort.csv")
model = ccf.treatment_effect("recovered ~ .", cohort, "treated", family="binomial")
result = model.fit_adaptive()
print(result.summary())
labels = {"recovered": "recovery", "treated": "treatment", "severity": "Severity score"}
result.report("report.html", labels)
result.report("report.docx", labels)

truth = cc.datasets.make_cohort().attrs["truth"]["ATE"]
print(f"\nThe cohort is simulated, and its true ATE is {truth:.3f}.")
print("Wrote report.html and report.docx.")
