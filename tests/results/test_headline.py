"""What a summary says first, and how little it says after. The data are simulated."""

import copy
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.notes import Subgroup, Text
from tests.notes import notes_in, warns


def above(result):
    """The paragraphs above the tables, each on one line."""
    *paragraphs, _ = str(result.summary()).partition("=====")[0].split("\n\n")
    return [" ".join(own.split()) for own in paragraphs]


def notes(result):
    return [line for line in result.summary().extra_txt.splitlines() if line[0] == "["]


def test_dollars_are_whole_numbers_in_the_sentence_and_in_every_table(frame):
    result = ccf.treatment_effect("y ~ .", frame.assign(y=20_000 * frame.y), "t").fit()
    row, means = result.effects("ATE").iloc[0], result.params
    assert above(result) == [
        "On average over everyone, the treatment (t = 1) is estimated to change the mean of y "
        f"by {row.estimate:+,.0f} (95% CI {row.ci_lower:+,.0f} to {row.ci_upper:+,.0f}), from "
        f"{means.mu0:,.0f} to {means.mu1:,.0f}."
    ]
    text = str(result.summary()) + repr(result)
    assert re.search(rf"^ATE +{row.estimate:.0f} +{row.std_err:.0f} ", text, re.M)
    assert not re.search(r"\de[-+]\d", text)


def test_a_probability_changes_by_percentage_points_at_the_level_asked_for(frame):
    data = frame.assign(y=frame.y > 3, t=frame.t.map({0: "pill", 1: "surgery"}))
    model = ccf.treatment_effect(
        "y ~ a", data, "t", treated="surgery", family="binomial"
    )
    result = model.fit(estimand="ATT", penalty=0)
    row, text = 100 * result.effects("ATT", 0.1).iloc[0], str(result.summary(alpha=0.1))
    assert (
        "over the treated, surgery rather than pill is estimated to change the "
        f"probability of y by {row.estimate:+.1f} percentage points (90% CI "
        f"{row.ci_lower:+.1f} to {row.ci_upper:+.1f})"
    ) in " ".join(text.split())


def test_many_subgroups_are_told_by_the_least_and_the_largest(frame):
    result = ccf.subgroup_effects("y ~ a", frame, "t", frame.index % 4).fit(penalty=0)
    (sentence,) = above(result)
    least, most = result.params.argmin(), result.params.argmax()
    assert f"between {result.params.min():+.2f} (" in sentence
    assert f"for subgroup = {least} and {result.params.max():+.2f} (" in sentence
    assert sentence.endswith(f"for subgroup = {most}.")


def test_a_weak_instruments_sentence_has_no_usual_interval(frame):
    data = frame.assign(z=np.random.default_rng(0).integers(0, 2, len(frame)))
    with warns("weak_instrument"):
        result = ccf.instrumented_effect("y ~ a", data, "t", "z").fit(penalty=0)
    assert np.isinf(result.robust_interval()).any()
    assert above(result)[-1].endswith(
        "weak instrument has no ends), but see the warnings."
    )


def test_every_warning_comes_first_once_and_survives_saving_and_pooling(frame):
    def fit(seed):
        noise = np.random.default_rng(seed).normal(size=len(frame))
        data = frame.assign(a=(frame.a + noise).mask(frame.index < 60))
        return cc.TreatmentEffect(
            data.y, data[["a", "b"]].to_numpy(), data.t, keep=[1], missing="drop"
        ).fit(penalty=0)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(0)
        given = [f"Warning: {own.message}" for own in caught]
        pooled = cc.pool([result, fit(1)])
    assert len(given) == 2
    summary = copy.deepcopy(result).summary()
    assert sorted(above(copy.deepcopy(result))[:-1]) == sorted(given)
    assert " ".join(str(summary).split()).count("Dropped 60") == 1
    assert summary.as_html().index("Dropped 60") < summary.as_html().index("<table")
    assert summary.as_latex().index("Dropped 60") < summary.as_latex().index("tabular")
    assert all(own.startswith("Warning: In 2 of 2") for own in above(pooled)[:2])


def test_what_programs_read_is_where_it_was(frame):
    data = frame.assign(a=frame.a.mask(frame.index < 60))
    with pytest.warns(cc.DataWarning):
        summary = ccf.treatment_effect("y ~ a", data, "t").fit(penalty=0).summary()
    firsts = [table.data[0][0] for table in summary.tables]
    assert firsts == ["Outcome:", "", "Fit", "Unadjusted:"]
    assert [row[0] for row in summary.tables[1].data[1:]] == [
        "mu0",
        "mu1",
        "ATE",
        "ATT",
    ]
    assert summary.as_csv().startswith("Treatment Effect Results\nOutcome:,y")
    assert "Dropped 60" in summary.extra_txt
    summary.add_extra_txt(["Mine."])
    assert str(summary).startswith("Warning: Dropped 60")
    assert str(summary).endswith("Mine.")


def test_a_note_of_several_fits_or_subgroups_is_given_once(frame):
    options = {"grid": [1, 0.9], "cov_type": "HC3"}
    result = ccf.treatment_effect("y ~ a + b", frame, "t").fit(**options)
    (note,) = notes_in(result, "end_of_grid")
    assert all(f"'{name}'" in note.text for name in result._named_fits())
    by_flag = ccf.subgroup_effects("y ~ a + b", frame, "t", "flag")
    (note,) = notes_in(
        by_flag.fit(penalty="cv1se", cov_type="HC3"), "one_standard_error"
    )
    assert note.about.startswith("every subgroup")
    assert len(notes(ccf.treatment_effect("y ~ a + b", frame, "t").fit_adaptive())) == 2


@pytest.mark.parametrize(
    ("errors", "noted"),
    [([12, -12, 12, -12], False), ([12, 12, 12, 12], True), ([30], True)],
)
def test_influential_rows_are_noted_if_the_estimate_rests_on_them(errors, noted):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(400) % 2, "y": rng.normal(size=400)})
    rows = data.index[data.t == 1][: len(errors)]
    data.loc[rows, "y"] = errors
    result = ccf.treatment_effect("y ~ 1", data, "t").fit(estimand="ATE")
    assert result.influential()["share"].sum() > 0.55
    said = re.findall(r"without them would be about (\S+)\. ", " ".join(notes(result)))
    assert bool(said) == noted
    if noted:
        rest = data.drop(result.influential().index).groupby("t")["y"].mean()
        assert float(said[0]) == pytest.approx(rest[1] - rest[0], abs=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pooled", [False, True])
def test_dollars_and_the_share_of_compliers_each_have_their_own_digits(frame, pooled):
    data = frame.assign(y=20_000 * frame.y, z=frame.t ^ (frame.index % 9 == 0))
    result = ccf.instrumented_effect("y ~ a", data, "t", "z").fit(penalty=0)
    result = cc.pool([result, result]) if pooled else result
    errors = {row[0]: row[2] for row in result.summary().tables[1].data[1:]}
    assert errors == {
        "ITT": f"{result.bse['ITT']:.0f}",
        "compliers": f"{result.bse['compliers']:.4f}",
        "LATE": f"{result.bse['LATE']:.0f}",
    }


def test_advice_to_several_subgroups_is_given_once_and_names_them(frame):
    data = frame.assign(ward=np.take([1, 10, 2], frame.index % 3))
    data["y"] = data.y.where(data.ward != 2, np.random.default_rng(0).normal(size=240))
    result = ccf.subgroup_effects("y ~ a + b", data, "t", "ward").fit(grid=[1, 0.9])
    assert all(notes_in(ward, "end_of_grid") for ward in result.groups.values())
    (note,) = notes_in(result, "end_of_grid")
    assert note.about.startswith("every subgroup")
    label = result._labeller({"ward": {10: "surgical"}})
    text = Text(Subgroup("10"), "; ", Subgroup("1"), ": 10 rows")
    assert label.in_summary(text) == "surgical; ward = 1: 10 rows"
