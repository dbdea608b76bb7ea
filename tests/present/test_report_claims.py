"""Sentences that would be false if they were the same for every analysis. Simulated data."""

import numpy as np
import pandas as pd
import pytest

import causalcal.formula.api as ccf
from tests.notes import warns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_att_of_each_arm_has_its_own_balance_and_weights(reported):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": rng.choice(["placebo", "high", "low"], 900)})
    data["age"] = rng.normal(60, 10, 900) + 15 * (data.arm == "low")
    data["y"] = data.age / 10 + rng.normal(size=900)
    model = ccf.multi_arm_effect("y ~ age", data, "arm", reference="placebo")
    result = model.fit(estimand="ATT")
    report, summary = reported(result), " ".join(str(result.summary()).split())
    before, after = result.balance("ATT[low]")[["smd_before", "smd_after"]].iloc[0]
    size = result.overlap("ATT[low]").loc["placebo", "effective_size"]
    assert before > 1
    assert f"was {before:.2f} before weighting, and {after:.2f} after" in report.text
    assert f"Largest SMD left: {after:.3f}" in summary
    assert f"Effective size, placebo: {size:.0f} " in summary
    sizes = {row[0]: row[2] for row in report.table("How far the weights")}
    assert sizes["placebo, for low against placebo (ATT)"] == f"{size:.0f}"
    assert "high" in report.table("Table 1. ")[1]
    assert ["", "Overall", "placebo", "low", "SMD"] in report.table(
        "Table 1, continued"
    )
    assert "The outcome was fitted in one arm (placebo)" in report.text


def test_a_subset_is_named_wherever_the_effect_is_given(frame, reported):
    frame = frame.assign(k=1)
    model = ccf.treatment_effect("y ~ a + b + k", frame, "t", subset="a >  -1")
    report = reported(result := model.fit(penalty=0), {"a": "Age, years"})
    assert report.paragraph("On average over everyone in the subset (a > -1), the")
    assert report.table(", in the subset (a > -1)")
    methods = report.paragraph("We estimated")
    assert (
        f"We chose {result.nobs} of the data's 240 rows, those with a > -1" in methods
    )
    assert "2 covariates (Age, years; and b)" in methods
    assert "No usable column came from k" in methods


def test_no_model_is_described_without_covariates(frame, reported):
    result = ccf.treatment_effect("y ~ 1", frame, "t").fit()
    assert "no covariates. Standard errors" in reported(result).text


def test_no_tipping_point_is_given_past_what_the_data_support(frame, reported):
    result = ccf.treatment_effect("I(y + 9 * t) ~ a", frame, "t").fit(penalty=0)
    with warns("bounds_past_the_data") as caught:
        result.tipping_point()
    most = caught[0].facts["reach"]
    report = reported(result)
    said = report.paragraph("A strength is").partition("a strength of over ")[2]
    assert float(said.split()[0]) == pytest.approx(most, abs=0.06)
    assert all(cell.startswith("over ") for cell in report.table("benchmarks")[1][2:])
    assert "Warning" not in report.text


def test_the_balance_of_recorded_values_is_given_if_it_is_worse(frame, reported):
    data = frame.assign(lab=(frame.b + 2 * frame.t).where(frame.index % 3 == 0))
    result = ccf.treatment_effect("y ~ lab", data, "t", missing="indicator").fit()
    smds = result.table_one().xs("smd", axis=1, level="statistic").abs().max()
    assert "as they were recorded, it was {:.2f} and {:.2f}.".format(*smds) in (
        reported(result).paragraph("Over all the models")
    )


def test_a_warning_names_no_one_and_gives_no_ones_value(frame, reported):
    data = frame.assign(doctor=frame.g.astype(str), income=frame.b)
    data.loc[data.t.idxmax(), ["doctor", "income"]] = "Solo", 98_765_432
    result = ccf.treatment_effect("y ~ doctor + income", data, "t", keep="doctor").fit()
    text = reported(result).text
    for secret in ("Solo", "98,765,432"):
        assert secret in str(result.summary())
        assert secret not in text
    assert "of the rows: (a rare level))" in text
    assert "which reach (a withheld value)" in text


def test_a_rate_over_durations_is_per_day(frame, reported):
    data = frame.assign(n=frame.index % 4, time=pd.to_timedelta(frame.index + 9, "D"))
    model = ccf.treatment_effect("n ~ a", data, "t", family="poisson", exposure="time")
    report = reported(model.fit(penalty=0))
    assert "the rate of n per day by" in report.paragraph("On average")
    assert "for the rate ratio" in report.paragraph("The E-value")


def test_the_event_has_its_label_and_a_competing_one_is_named(frame, reported):
    status = np.take(["alive", "dead", "transplant"], frame.index % 3)
    data = frame.assign(days=1.0 + frame.index, status=status)
    result = ccf.survival_effect(
        "days ~ a", data, "t", "status", 150, event="dead", censored="alive"
    ).fit(penalty=0)
    report = reported(result, {("status", "dead"): "death"})
    assert report.paragraphs[0] == "The effect of t on death"
    assert (
        "the risk of death within 150 days (with status = transplant as a competing event) by"
    ) in report.paragraph("On average")
    assert "less the time lost to this event alone, in days" in report.text
    assert "Those recorded as alive were censored." in report.text
    assert "under five" not in report.paragraph("We estimated")


def test_a_line_of_table_one_has_the_same_digits_in_every_arm(frame):
    data = frame.assign(dose=(40 + 30 * frame.a) * frame.t * (frame.b > 0))
    table = ccf.treatment_effect("y ~ dose", data, "t").fit().table_one()
    assert table[["before"]].as_text().split("dose")[1].split()[:2] == ["0.0", "(0.0)"]


@pytest.mark.parametrize(
    ("time", "said"),
    [
        ("fu_months", "within 9 months by"),
        ("I(fu_months / 12)", "up to I(fu_months / 12) = 9 by"),
        ("time", "up to time = 9 by"),
    ],
)
def test_the_horizon_has_a_unit_only_if_the_time_names_it(frame, time, said):
    data = frame.assign(time=1.0 + frame.index, fu_months=1.0 + frame.index)
    result = ccf.survival_effect(f"{time} ~ 1", data, "t", "flag", 9).fit(penalty=0)
    assert said in " ".join(str(result.summary()).split())


def test_the_title_and_the_methods_name_both_arms(frame, reported):
    data = frame.assign(drug=frame.t.map({0: "warfarin", 1: "apixaban"}))
    model = ccf.treatment_effect("y ~ a", data, "drug", treated="apixaban")
    result = model.fit(penalty=0, estimand="ATO")
    report = reported(result, {"drug": "anticoagulant"})
    compared = "of anticoagulant (apixaban against warfarin) on"
    assert compared in report.paragraphs[0]
    assert compared in report.paragraph("We estimated")
    assert "An unadjusted difference is over all the analysed rows" in report.text
    assert report.paragraph("Why you chose the overlap population")
    title = reported(result, {"drug": "Apixaban"}).paragraphs[0]
    assert title == "The effect of apixaban against warfarin on y"
