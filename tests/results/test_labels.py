"""What the keys of `labels` name, alike in Table 1 and in the plots. The data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import causalcal.formula.api as ccf
from tests.notes import warns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FORMULA = "y ~ age + C(sex) + C(education) + smoker + insured + employed + job"


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "t": rng.integers(0, 2, n),
            "age": rng.normal(50, 9, n),
            "sex": rng.integers(0, 2, n),
            "education": rng.integers(0, 3, n).astype(float),
            "smoker": rng.integers(0, 2, n),
            "insured": rng.choice(["no", "yes"], n),
            "employed": rng.choice(["no", "yes"], n),
            "job": rng.choice(["age", "clerk", "nurse: senior"], n),
            "site": rng.integers(1, 4, n),
        }
    )


@pytest.fixture(scope="module")
def result(data):
    return ccf.treatment_effect(FORMULA, data, "t").fit(penalty=0)


def ticks(figure):
    plt.close(figure)
    return [tick.get_text() for ax in figure.axes for tick in ax.get_yticklabels()]


def levels_changed(result, labels):
    """By covariate and level, the text that Table 1 shows in its place."""
    pairs = zip(
        result.table_one().index, result.table_one(labels=labels).index, strict=True
    )
    return {old: new[1] for old, new in pairs if old[1] != new[1]}


def arms(table):
    return list(table.columns.unique("arm"))


@pytest.mark.parametrize(
    "labels",
    [
        {("sex", 1): "Female"},
        {("sex", "1"): "Female"},
        {("C(sex)", 1.0): "Female"},
        {"sex": {np.int32(1): "Female"}},
        {"sex": pd.Series({1: "Female"})},
        pd.Series({("sex", 1): "Female"}),
        {"C(sex)[T.1]": "Female"},
    ],
)
def test_a_key_for_one_covariates_level(result, labels):
    assert levels_changed(result, labels) == {("sex", "1"): "Female"}
    (line,) = [
        name for name in ticks(result.plot_balance(labels=labels)) if "Female" in name
    ]
    assert line == ("Female" if "C(sex)[T.1]" in labels else "sex: Female")


def test_codes_as_floats_a_0_1_number_and_a_reference_level(result):
    labels = {
        "education": {0: "None", 1: "School", 2: "College", 9: "Not asked"},
        "smoker": {0: "No", 1: "Daily"},
        ("job", "nurse: senior"): "Sister",
    }
    assert levels_changed(result, labels) == {
        ("education", "0.0"): "None",
        ("education", "1.0"): "School",
        ("education", "2.0"): "College",
        ("smoker", "1"): "Daily",
        ("job", "nurse: senior"): "Sister",
    }
    assert {
        *("education: None", "education: School", "education: College"),
        *("smoker: Daily", "job: Sister", "sex: 1"),
    } <= set(ticks(result.plot_balance(labels=labels)))
    assert "smoker" in ticks(result.plot_balance(by="covariate", labels=labels))


def test_products_intervals_truth_values_and_gaps(data):
    data = data.assign(
        band=pd.cut(data.age, [0, 50, 99]), job=data.job[40:], old=data.age > 55
    )
    model = ccf.treatment_effect(
        "y ~ band + old + job * smoker", data, "t", missing="indicator"
    )
    result = model.fit(penalty=0)
    labels = {
        ("band", pd.Interval(50, 99)): "Over 50",
        "old": {0: "No", 1: "Yes"},
        "job": {"nurse: senior": "Sister", "missing": "Unknown"},
        "smoker": "Smokes",
    }
    assert list(levels_changed(result, labels).values()) == [
        *("Over 50", "No", "Yes", "Sister", "Unknown")
    ]
    assert {
        *("band: Over 50", "old: Yes", "job: Unknown", "job: Sister \u00d7 Smokes")
    } <= set(ticks(result.plot_balance(labels=labels)))


def test_a_bare_level_of_one_covariate_needs_no_more(result):
    assert levels_changed(result, {"clerk": "Office", 2: "College", 0: "Male"}) == {
        ("sex", "0"): "Male",
        ("education", "2.0"): "College",
        ("job", "clerk"): "Office",
    }


def test_a_bare_level_of_several_warns_where_it_is_shown(result):
    for view in (result.table_one, result.plot_balance):
        with pytest.warns(UserWarning, match="smoker") as caught:
            view(labels={"1": "Female"})
        (warning,) = caught
        assert (warning.message.note.code, warning.filename) == (
            "shared_level",
            __file__,
        )
        assert "{('sex', '1'): 'Female'}" in str(warning.message)
    assert "Effect in everyone (ATE)" in ticks(
        result.plot_effects(labels={"1": "Female"})
    )
    plt.close("all")
    labels = {"1": "Female", ("smoker", 1): "Daily"}
    assert levels_changed(result, labels) == {
        ("sex", "1"): "Female",
        ("smoker", "1"): "Daily",
    }


def test_a_level_of_all_covariates_on_purpose(result):
    for labels in ({(..., "yes"): "Yes"}, {...: {"yes": "Yes"}}, {"yes": "Yes"}):
        assert levels_changed(result, labels) == {
            ("insured", "yes"): "Yes",
            ("employed", "yes"): "Yes",
        }
    labels = {(..., "yes"): "Ja", ("insured", "yes"): "Privat"}
    assert list(levels_changed(result, labels).values()) == ["Privat", "Ja"]


def test_a_covariates_label_is_not_for_a_level_of_its_name(result):
    labels = {"age": "Age, years"}
    assert levels_changed(result, labels) == {}
    assert {"Age, years", "job: age"} <= set(ticks(result.plot_balance(labels=labels)))


def test_arms_and_subgroups_are_levels_of_their_columns(data, result):
    assert arms(result.table_one(labels={"t": {0: "Old", 1: "New"}})) == ["Old", "New"]
    assert arms(result.table_one(labels={("t", 0): "Old"})) == ["Old", "treated"]
    labels = {("sex", 1): "Female", "site": {1: "Leeds", 2: "York", 3: "Hull"}}
    several = ccf.multi_arm_effect("y ~ C(sex)", data, "site").fit(penalty=0)
    assert arms(several.table_one(labels=labels)) == ["Leeds", "York", "Hull"]
    assert "York against Leeds (ATE)" in ticks(several.plot_effects(labels=labels))
    with warns("shared_level", names="'site', 'sex'"):
        ticks(several.plot_effects(labels={1: "Female"}))
    by_site = ccf.subgroup_effects("y ~ C(sex)", data, "t", "site").fit(penalty=0)
    assert by_site.table_one(labels=labels).index[2] == ("Leeds", "sex", "Female")
    assert ticks(by_site.plot_effects(labels={("sex", 1): "Female"}))[0] == "site = 1"
    crossed = ccf.subgroup_effects("y ~ age", data, "t", ["site", "sex"]).fit(penalty=0)
    assert ticks(crossed.plot_effects(labels=labels | {(2, 0): "Odd"}))[:3] == [
        *("site = Leeds, sex = 0", "site = Leeds, sex = Female", "Odd")
    ]


@pytest.mark.parametrize(
    ("labels", "code", "nearest"),
    [
        ({"age": "Age", "eductaion": "School"}, "mistyped_label", "education"),
        ({"sex": "Sex", "Age": "Age"}, "mistyped_label", "age"),
        ({"sex": "Sex", "aeg": "Age"}, "mistyped_label", "age"),
        ({"age": "Age", "clerc": "Office"}, "mistyped_label", "clerk"),
        ({"age": "Age", "treatd": "New"}, "mistyped_label", "treated"),
        ({"age": "Age", ("smokr", 1): "Daily"}, "mistyped_label", "smoker"),
        ({"age": "Age", "C(sx)[T.1]": "F"}, "mistyped_label", "C(sex)[T.1]"),
        ({"sex": {1: "Male", 2: "Female"}}, "no_such_level", "0"),
        ({"Years of education": "education"}, "no_label_used", "education"),
    ],
)
def test_a_mistaken_key_warns_with_the_nearest_name(result, labels, code, nearest):
    with warns(code, names=repr(nearest)):
        assert len(result.table_one(labels=labels)) == len(result.table_one())


def test_one_dict_serves_every_view_and_every_part(data):
    result = ccf.subgroup_effects("y ~ age", data, "t", "insured").fit()
    for labels in (
        {"ATE[no]": "Uninsured"},
        {"yes": "Insured"},
        {"age": "Age", "ages": "A"},
    ):
        for own in (result, result.groups["no"]):
            for plot in ("effects", "balance", "weights", "overlap", "influence", "cv"):
                assert ticks(getattr(own, f"plot_{plot}")(labels=labels))
        assert ticks(result.outcome[1, "no"].plot_cv(labels=labels))


def test_all_of_a_stata_files_labels_do_not_warn(nhefs):
    formula = "wt82_71 ~ sex + age + C(education) + smokeyrs + wt71"
    result = ccf.treatment_effect(formula, nhefs.dropna(subset="wt82_71"), "qsmk").fit(
        penalty=0
    )
    labels = {name: name.upper() for name in nhefs}
    assert ("SMOKEYRS", "") in result.table_one(labels=labels).index
    unused = {name: name.upper() if name not in formula else "" for name in nhefs}
    assert ("smokeyrs", "") in result.table_one(labels=unused).index
