"""What `missing="impute"` gives, says and refuses. The data are simulated."""

import gc
from unittest.mock import Mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.analysis import searches
from causalcal.design.matrix import Stored
from studies.incomplete_cases import ten_numbers, unordered_factor
from studies.panel_cases import Panel
from tests.notes import given, notes_in, warns
from tests.present.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IMPUTE, PLAIN = {"missing": "impute", "imputations": 2}, {"penalty": 0}
FORMULA = "y ~ x0 + x1 + ward"


@pytest.fixture
def data():
    frame = unordered_factor(0, 500).data
    frame = frame.assign(z=1 * (frame.t + frame.x3 > 0.5), arm=frame.t + (frame.x2 > 0))
    return frame.set_axis(np.arange(500)[::-1] * 7)


def effect(data, formula=FORMULA, **options):
    return ccf.treatment_effect(formula, data, "t", **(IMPUTE | options))


def lost(data):
    return data.assign(y=data.y.mask(data.x3 > 0.8))


def panel(_):
    long = Panel(units=200).draw(0)
    return long.assign(x0=long.x0.mask(long.unit % 5 == 0))


# Each has a function, its arguments after the data, and what makes its data.
QUESTIONS = {
    "two arms": (ccf.treatment_effect, {"treatment": "t", "subset": "x3 < 1.5"}, lost),
    "lost": (
        ccf.treatment_effect,
        {"treatment": "t", "missing_outcome": "adjust"},
        lost,
    ),
    "subgroups": (ccf.subgroup_effects, {"treatment": "t", "by": "z"}, None),
    "arms": (ccf.multi_arm_effect, {"treatment": "arm"}, None),
    "instrument": (
        ccf.instrumented_effect,
        {"treatment": "t", "instrument": "z"},
        None,
    ),
    "mean": (ccf.population_mean, {}, lost),
    "along": (ccf.conditional_effect, {"treatment": "t", "on": "x1"}, None),
    "targeting": (ccf.targeting, {"treatment": "t"}, None),
    "survival": (
        ccf.survival_effect,
        {"treatment": "t", "status": "z", "horizon": 2},
        lambda data: data.assign(y=np.exp(data.y / 2)),
    ),
    "panel": (ccf.difference_in_differences, Panel().options, panel),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_every_question_gives_the_pool_of_its_frames(data, name):
    model_of, roles, change = QUESTIONS[name]
    data, formula = change(data) if change else data, "y ~ x0 + x1"
    before = data.copy()
    model = model_of(formula, data, **roles, **IMPUTE)
    result = model.fit(seed=3, **PLAIN)
    each = (
        model_of(formula, f, **roles).fit(seed=3, **PLAIN) for f in model.imputed(3)
    )
    by_hand = cc.pool(each)
    assert type(result) is type(by_hand)
    assert_allclose(
        result.summary_frame(), by_hand.summary_frame(), rtol=1e-6, atol=1e-9
    )
    assert "Missing, and imputed" in str(result.summary())
    assert "(missing)" in result.table_one().index.get_level_values("level")
    assert_frame_equal(data, before)


def bent(seed):
    """The outcome steps in x1, and x0 has gaps."""
    frame = ten_numbers(seed, 600).data
    return frame.assign(y=frame.y + 2 * (frame.x1 > 0.5))


def test_fit_adaptive_searches_only_the_first_imputation(monkeypatch):
    model = effect(bent(0), "y ~ .", imputations=3)
    alone = [
        ccf.treatment_effect("y ~ .", f, "t").fit_adaptive() for f in model.imputed()
    ]
    searched = Mock(wraps=searches.search)
    monkeypatch.setattr(searches, "search", searched)
    found = model.fit_adaptive()
    # Between the arms, within each, and across them.
    assert searched.call_count == 4
    assert found.results[0].params.equals(alone[0].params)
    assert any("x1 >" in name for name in alone[0].design.added)
    for shared, own in zip(found.results, alone, strict=True):
        assert shared.design.added == alone[0].design.added
        assert abs(shared.params["ATE"] - own.params["ATE"]) < own.bse["ATE"] / 2
    assert found.results[1].params["ATE"] != found.results[2].params["ATE"]


def test_an_imputation_that_is_trimmed_to_other_rows_has_its_own_search():
    model, options = effect(bent(0), "y ~ ."), {"trim": 0.25, "estimand": "ATE"}
    found = model.fit_adaptive(**options)
    second = ccf.treatment_effect("y ~ .", model.imputed()[1], "t").fit_adaptive(
        **options
    )
    assert found.results[0].nobs != found.results[1].nobs == second.nobs
    assert_allclose(found.results[1].params, second.params)
    assert found.table_one().loc["Rows", "before"].sum(axis=None) < 600


def test_shared_searches_give_the_same_with_any_number_of_jobs():
    model = ccf.targeting("y ~ x0 + x1", bent(1), "t", **IMPUTE)
    assert model.fit_adaptive(n_jobs=2).params.equals(model.fit_adaptive().params)


def test_the_seed_decides_the_numbers(data):
    first, again, other = (effect(data).fit(seed=s, **PLAIN).params for s in (1, 1, 2))
    assert first.equals(again)
    assert first["ATE"] != other["ATE"]


@pytest.mark.slow
def test_any_number_of_jobs_gives_the_same_numbers(data):
    def half(values):
        return values / 2

    options = IMPUTE | {"eval_env": {"half": half}}
    one, two = (
        effect(data, "y ~ half(x1) + ward", **options).fit(n_jobs=n) for n in (1, 2)
    )
    assert_frame_equal(one.summary_frame(), two.summary_frame(), check_exact=True)


def test_it_shows_progress(data, capsys):
    effect(data).fit(progress=True, **PLAIN)
    shown = capsys.readouterr().err
    assert "chain" in shown
    assert "imputation" in shown


def test_no_imputed_design_outlives_its_fit(data):
    def designs():
        gc.collect()
        return sum(type(held) is Stored for held in gc.get_objects())

    model = effect(data, by="z")
    before, result = designs(), model.fit(**PLAIN)
    assert designs() == before
    assert result.results[0].groups[0].sensitivity().notna().all(axis=None)


def test_without_gaps_it_says_so_and_gives_the_ordinary_result(data):
    result = effect(data, "y ~ x0 + x2").fit(**PLAIN)
    assert notes_in(result, "nothing_to_impute")
    plain = ccf.treatment_effect("y ~ x0 + x2", data, "t").fit(**PLAIN)
    assert type(result) is type(plain)
    assert result.params.equals(plain.params)


def test_the_frames_keep_their_index_their_types_and_all_that_was_seen(data):
    gaps = data.ward.isna()
    data = lost(data).assign(
        stage=pd.cut(data.x0, 3, labels=["low", "mid", "high"]).mask(gaps),
        visits=(data.x2 * 3).round().astype("Int16").mask(data.x0 > 1),
        smokes=(data.x2 > data.x3).astype("boolean").mask(data.x0 < -1),
        town=pd.Series(np.where(data.x2 > 1, "a", "b"), data.index, "string").mask(
            gaps
        ),
        born=pd.Timestamp("1960") + pd.to_timedelta(999 * data.x1, "D"),
        unused=data.x1,
    )
    formula = "y ~ x1 + ward + stage + visits + smokes + town + born.dt.year"
    frames = effect(data.set_axis(data.index // 14), formula).imputed()
    assert len(frames) == 2
    assert not frames[0].equals(frames[1])
    for frame in frames:
        assert frame.index.equals(data.index // 14)
        frame = frame.set_axis(data.index)
        assert_frame_equal(frame.where(data.notna()), data)
        assert frame[data.y.notna()].drop(columns="unused").notna().all(axis=None)
        assert_frame_equal(frame[data.y.isna()], data[data.y.isna()])
        assert frame.unused.equals(data.unused)


def test_other_forms_of_data_give_the_same_numbers(data):
    data = data.reset_index(drop=True)
    x = data[["x0", "x1"]].where(data.x0 > 0.3, 0)
    expected = cc.TreatmentEffect(data.y, x, data.t, **IMPUTE).fit(**PLAIN).params
    for form in (x.to_numpy(), pl.from_pandas(x), sparse.csr_array(x.to_numpy())):
        model = cc.TreatmentEffect(data.y.to_numpy(), form, data.t.to_numpy(), **IMPUTE)
        assert_allclose(model.fit(**PLAIN).params, expected, rtol=1e-6)
        assert model.imputed()[0].notna().all(axis=None)


def test_transforms_are_made_after_imputing_and_a_lag_is_not_imputed(data):
    model = effect(data, "y ~ x1 + I(x1**2) + x0:ward")
    design = model.design.to_frame()
    assert_allclose(design["x1"], model.imputed()[0].x1)
    assert_allclose(design["I(x1 ** 2)"], design["x1"] ** 2)
    assert not any("missing" in name for name in design)
    lagged = effect(data, "y ~ x1 + x1.shift(1)").fit(**PLAIN)
    assert lagged.nobs == data.x1.shift(1).notna().sum()


def test_the_treatment_is_never_imputed(data):
    model = effect(data.assign(t=data.t.mask(data.x3 > 1.5)))
    assert model.nobs == np.sum(data.x3 <= 1.5)


def test_table_one_describes_the_values_that_were_seen(data):
    result = effect(data).fit(**PLAIN)
    table, treated = result.table_one()["before"]["treated"], data[data.t == 1]
    assert_allclose(
        table.loc["x1", ""][["mean", "sd"]], treated.x1.agg(["mean", "std"])
    )
    counts = treated.ward.fillna("(missing)").value_counts()
    assert table.loc["ward"]["count"].to_dict() == counts.to_dict()
    # The balance is that of the completed data.
    assert result._by_covariate(None)["smd_after"].max() < 1e-5


@pytest.mark.slow
def test_the_report_says_what_was_missing_and_how_it_was_imputed(data, tmp_path):
    effect(data).fit(seed=4, **PLAIN).save(tmp_path / "saved.zip")
    cc.load(tmp_path / "saved.zip").report(tmp_path / "report.html")
    report = read(tmp_path / "report.html")
    parts = data, data[data.t == 0], data[data.t == 1]
    expected = [
        [
            name,
            *(f"{p[name].isna().sum()} ({p[name].isna().mean():.1%})" for p in parts),
        ]
        for name in ("ward", "x1")
    ]
    assert report.table("The values that were missing")[-2:] == expected
    methods = report.paragraph("We estimated")
    for words in ("2 covariates 2 times", "seed 4", "multinomial", "within each arm"):
        assert words in methods
    assert "To add" not in (tmp_path / "report.html").read_text("utf-8")
    assert "first data set" not in methods
    effect(data).fit_adaptive().report(tmp_path / "adaptive.html")
    assert "first data set" in read(tmp_path / "adaptive.html").paragraph(
        "We estimated"
    )


def test_removing_the_data_blanks_a_mean_of_few_values_seen(data):
    rare = data.x0.where((data.t == 0) | (data.t.cumsum() < 3))
    result = effect(data.assign(x0=rare)).fit()
    result.remove_data()
    means = result.table_one()["before"].xs("mean", axis=1, level="statistic")
    assert means.loc["x0", ""].isna().to_dict() == {"control": False, "treated": True}


def test_it_warns_of_what_the_data_cannot_supply(data):
    with warns("mostly_missing", columns=["x0"]):
        effect(data.assign(x0=data.x0.where(data.x3 > 0.3)))
    with warns("missing_in_an_arm", columns=["x0"], arm="the treated arm"):
        effect(data.assign(x0=data.x0.mask(data.t == 1)))
    with given() as notes:
        effect(data).fit(**PLAIN)
    assert not notes


def test_a_fits_warning_is_given_once_for_all_imputations(data):
    with given() as notes:
        effect(data.assign(t=1 * (3 * data.x0 + data.x3 > 0)), imputations=3).fit()
    assert notes
    assert len({(note.code, note.about) for note in notes}) == len(notes)
    assert all("of 3 imputations" in note.text for note in notes)


def some(values):
    return pd.Series(values).mask(np.arange(500) % 9 == 0).to_numpy()


@pytest.mark.parametrize(
    ("formula", "column", "options", "message"),
    [
        ("y ~ .", np.nan, {}, r"'new' has no value.*'\. - new'"),
        ("y ~ x0 + new", np.nan, {}, "'new' has no value"),
        ("y ~ new", some([f"seen on day {k}" for k in range(500)]), {}, "free text"),
        ("y ~ .", some(np.arange(500.0)), {}, r"identifier.*'\. - new'"),
        ("y ~ C(new)", some(np.arange(500) % 70), {}, "70 levels"),
        ("y ~ new", some(np.ones(500)), {}, r"fillna\(0\)"),
        ("y ~ x1 + x1.isna()", 0, {}, "Make it a column"),
        ("y ~ x1", 1, {"freq_weights": "new"}, "Repeat the rows"),
        ("y ~ x1", 0, {"imputations": 1}, "at least 2"),
        ("y ~ x1", 0, {"imputations": 2.5}, "whole number"),
        ("y ~ x1", 0, {"missing": "drop"}, "needs missing='impute'"),
    ],
)
def test_what_cannot_be_imputed_is_refused(data, formula, column, options, message):
    with pytest.raises(cc.InputError, match=message):
        effect(data.assign(new=column), formula, **options)


def test_the_advice_for_an_empty_column_works(data):
    assert effect(data.assign(new=np.nan), "y ~ . - new").nobs == 500


def test_other_refusals(data):
    with pytest.raises(cc.InputError, match="does not impute"):
        ccf.lasso_glm(FORMULA, data, missing="impute")
    with pytest.raises(cc.InputError, match="made with missing='impute'"):
        ccf.treatment_effect(FORMULA, data, "t").imputed()
    paired = data.assign(top=data.x1 + 0.01, x1=data.x1.mask(data.x3 > 1), x0=0)
    paired.loc[paired.x3 > 1, "top"] = -9
    with pytest.raises(cc.InputError, match="no value for some imputed rows"):
        effect(paired, "y ~ np.log(top - x1)").fit()


def test_the_note_on_dropped_rows_points_here(data):
    with warns("incomplete_rows", advises="missing='impute'"):
        ccf.treatment_effect(FORMULA, data, "t")
