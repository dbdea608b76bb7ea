"""Figures and printed tables in the user's words. The data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

import causalcal.formula.api as ccf
from causalcal import OverlapWarning
from causalcal.present.label_keys import Keys
from causalcal.present.plain_words import PlainWords
from causalcal.present.vocabulary import NamedPiece, Vocabulary

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ticks(figure):
    plt.close(figure)
    return [tick.get_text() for ax in figure.axes for tick in ax.get_yticklabels()]


def test_subgroups_and_numbered_arms_are_named_with_their_column(frame):
    data = frame.assign(ill=1 * frame.flag, dose=10 * (frame.index % 3))
    by_illness = ccf.subgroup_effects("y ~ a", data, "t", "ill").fit(penalty=0)
    assert ticks(figure := by_illness.plot_effects()) == ["ill = 0", "ill = 1"]
    assert "Difference in y (ATE)" in figure.axes[0].get_xlabel()
    labels = {"ill": "Diabetes", ("ill", 0): "Well", ("ill", 1): "Yes"}
    assert ticks(by_illness.plot_effects(labels=labels)) == ["Well", "Diabetes = Yes"]
    assert "ill = 1" in by_illness.table_one().as_text()
    doses = ccf.multi_arm_effect("y ~ a", data, "dose").fit(penalty=0)
    assert ticks(doses.plot_effects("ATE[20]")) == ["dose = 20 against dose = 0 (ATE)"]


def test_arms_go_by_their_names_but_the_frames_keys_stay(frame):
    data = frame.assign(t=frame.t.map({0: "pill", 1: "surgery"}))
    result = ccf.treatment_effect("y ~ a", data, "t", treated="surgery").fit(penalty=0)
    table = result.table_one()
    assert list(table.columns.unique("arm")) == ["control", "treated"]
    assert table[["before"]].as_text().splitlines()[2].split() == [
        "pill",
        "surgery",
        "SMD",
    ]
    for labels in (
        {"pill": "Tablets"},
        {"t": {"pill": "Tablets"}},
        {"control": "Tablets"},
    ):
        assert ticks(result.plot_effects("mu0", labels=labels)) == [
            "Adjusted mean, Tablets"
        ]


def test_an_added_term_stands_under_its_covariate_and_has_its_label():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(40, 90, 1500), "x": rng.normal(size=1500)})
    data["t"] = rng.random(1500) < np.where(data.age > 65, 0.7, 0.3) + 0.05 * data.x
    data["y"] = data.t + 2 * (data.age > 65) + data.x + rng.normal(size=1500)
    result = ccf.treatment_effect("y ~ .", data, "t").fit_adaptive()
    assert result.design.added[0] == "I(1 * (age > 65))"
    lines = ticks(result.plot_balance(labels={"age": "Age"}))
    assert lines[:2] == ["Age", "Age over 65"]
    assert all(line.startswith("x") for line in lines[lines.index("x") :])
    figure = result.plot_balance(by="covariate")
    assert figure.axes[0].lines[0].get_xdata()[0] == pytest.approx(
        abs(result.balance()["smd_before"]["I(1 * (age > 65))"])
    )
    assert ticks(figure) == ["age", "x"]


@pytest.mark.parametrize(
    ("pieces", "text"),
    [
        ([("pay", "above", 25000.0)], "Pay over 25,000"),
        ([("pay", "fall", 0.5)], "Pay under 0.5 (slope)"),
        ([("pay", "line", 3.0)] * 2, "Pay squared"),
        ([("pay", "missing", 0.0), ("g", "level", "e")], "Pay missing \u00d7 g: East"),
        (
            [("ill", "below", 0.0), ("pay", "rise", 2.0)],
            "ill: 0 \u00d7 Pay over 2 (slope)",
        ),
    ],
)
def test_each_shape_of_term_has_its_words(pieces, text):
    names = ["pay", "g", "ill"]
    words = Vocabulary(
        variables=dict.fromkeys(names),
        levels={"g": {"e": "e"}},
        binary={"ill"},
        terms={"term": [NamedPiece(*piece) for piece in pieces]},
    )
    label = PlainWords(Keys({"pay": "Pay", ("g", "e"): "East"}, words))
    assert label.column("term") == text


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("options", [{}, {"startrow": 2, "startcol": 3}])
def test_excel_keeps_full_values_and_gives_each_a_format(
    frame, tmp_path, engine, options
):
    result = ccf.treatment_effect("y ~ a + b + g", frame.assign(b=1000 * frame.b), "t")
    table = result.fit(penalty=0).table_one(labels={"a": "bell\a"})
    table.to_excel(tmp_path / "table.xlsx", engine=engine, **options)
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    columns = [
        [c for c in own if c.data_type == "n" and c.value is not None]
        for own in sheet.columns
    ]
    expected = {"count": {"#,##0"}, "percent": {"0.0"}, "smd": {"0.00"}}
    for name, cells in zip(table.columns, filter(None, columns), strict=True):
        assert [cell.value for cell in cells] == pytest.approx(
            list(table[name].dropna()), 1e-14
        )
        formats = [cell.number_format for cell in cells]
        if name[-1] in expected:
            assert set(formats) == expected[name[-1]]
        else:
            assert formats == ["#,##0.000", "#,##0"]


def test_a_summarys_warning_names_added_terms_in_words():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(40, 90, (1500, 2)), columns=["age", "weight"])
    routine = (data.age > 65) & (data.weight > 70)
    data["t"] = rng.random(1500) < np.where(routine, 0.995, 0.2)
    data["y"] = data.t + data.age / 10 + rng.normal(size=1500)
    with pytest.warns(OverlapWarning) as caught:
        result = ccf.treatment_effect("y ~ .", data, "t").fit_adaptive()
    assert any("I(1 * (weight > 70))" in str(own.message) for own in caught)
    text = " ".join(str(result.summary()).split())
    assert "differs most in 'age over 65 x weight over 70'" in text
    assert "I(1 *" not in text


@pytest.mark.parametrize("plot", ["plot_overlap", "plot_sensitivity"])
def test_a_legend_of_long_labels_is_whole_and_hides_nothing(frame, plot):
    long = "Acute physiology and chronic health evaluation on the first day"
    labels = {name: f"{long}, {name}" for name in ("a", "b", "treated", "control")}
    result = ccf.treatment_effect("y ~ a + b", frame, "t").fit(penalty=0)
    figure = getattr(result, plot)(labels=labels)
    figure.canvas.draw()
    plt.close(figure)
    axes, key = figure.axes[0].bbox, figure.axes[0].get_legend().get_window_extent()
    assert key.x1 <= figure.bbox.x1
    assert axes.y1 <= key.y0 < key.y1 <= figure.bbox.y1
    assert axes.width > 0.7 * figure.bbox.width
