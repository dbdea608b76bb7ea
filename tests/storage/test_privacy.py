"""What is left of single people after `remove_data`. The data are simulated."""

import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal.formula.api as ccf
from tests.notes import warns


@pytest.fixture
def people():
    rng, n = np.random.default_rng(0), 800
    data = pd.DataFrame(
        {
            "id": rng.permutation(10**6)[:n] + 10**6,
            "income": rng.normal(40_000, 9_000, n),
            "dose": rng.lognormal(size=n),
        }
    )
    bend = np.abs(data.income - 40_000) / 9_000
    data["t"] = rng.random(n) < expit(bend - 0.8)
    data["y"] = 3 * bend + data.dose * (bend > 1) + rng.normal(size=n)
    return data


def numbers_in(result, tmp_path):
    """Every number in the saved file, those within text too."""
    result.save(tmp_path / "result.zip")
    with zipfile.ZipFile(tmp_path / "result.zip") as file:
        text = json.dumps(json.loads(file.read("state.json")))
        arrays = [np.load(io.BytesIO(file.read(n))) for n in file.namelist()[1:]]
    written = [float(n) for n in re.findall(r"-?\d+\.?\d*", text)]
    return np.concatenate(
        [written, *(a.ravel() for a in arrays if a.dtype.kind in "fi")]
    )


def found(values, numbers):
    values = np.asarray(values, float)
    return [
        v for v in values[~np.isnan(values)] if np.isclose(numbers, v, 1e-9, 0).any()
    ]


@pytest.mark.parametrize("copies", [1, 6])
def test_no_knot_is_somebodys_value(people, copies, tmp_path):
    data = people.loc[people.index.repeat(copies)]
    model = ccf.treatment_effect("y ~ income + dose", data, "t", cluster="id")
    result = model.fit_adaptive()
    result.remove_data()
    assert any("income" in name for name in result.design.added)
    assert not re.search(r"\d\.?\d{6}", " ".join(result.design.added))
    assert not found([*people.income, *people.dose], numbers_in(result, tmp_path))


@pytest.mark.parametrize(
    "code",
    [
        "id.apply(flagged.__contains__)",
        "id.apply(among, args=(flagged,))",
        "id.transform(among_all, flagged=flagged)",
        "id.pipe(among_all, flagged)",
        "np.vectorize(flagged.__contains__)(id)",
        "np.searchsorted(np.sort(list(flagged)), id)",
    ],
)
def test_ids_go_however_the_formula_reads_them(people, code, tmp_path):
    names = {
        "flagged": set(people.id[:200:10].tolist()),
        "among": lambda value, flagged: value in flagged,
        "among_all": lambda values, flagged: pd.Series(values).isin(flagged),
    }
    result = ccf.lasso_glm(f"y ~ dose + I({code})", people, eval_env=names).fit(
        penalty=0
    )
    with warns("identifying_value", names="'flagged'"):
        result.remove_data()
    assert not found(list(names["flagged"]), numbers_in(result, tmp_path))


@pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
@pytest.mark.parametrize("by", [None, "dose"])
def test_lone_values_leave_table_one(people, by, tmp_path):
    treated, controls = people.index[people.t], people.index[~people.t]
    people["only"] = pd.Series(123.456789, treated[:1])
    people["rare"] = pd.concat(
        [people.dose[controls] + 5, people.dose[treated[:1]] + 70]
    )
    formula, options = "y ~ dose + only + rare", {"missing": "indicator"}
    if by:
        model = ccf.subgroup_effects(
            formula, people, "t", people.income > 4e4, **options
        )
    else:
        model = ccf.treatment_effect(formula, people, "t", **options)
    result, lone = model.fit("rcal"), people.loc[treated[0], ["only", "rare"]]
    before = pd.DataFrame(result.table_one()).xs("dose", level="covariate")
    assert len(found(lone, numbers_in(result, tmp_path))) == 2
    with warns("small_cells", names="'only', 'rare'"):
        result.remove_data()
    assert not found(lone, numbers_in(result, tmp_path))
    after = pd.DataFrame(result.table_one()).xs("dose", level="covariate")
    pd.testing.assert_frame_equal(after, before)
    assert "rare" in result.table_one().as_text()


def test_predictions_survive_the_loss_of_a_lone_value(people):
    people["only"] = pd.Series(123.456789, [0])
    result = ccf.lasso_glm("y ~ dose + only", people, missing="indicator").fit(
        penalty=0
    )
    fitted = result.fittedvalues
    result.remove_data()
    assert_allclose(result.predict(people), fitted)


@pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
def test_the_covariates_of_one_lost_row_go(people):
    row = people.index[people.t][0]
    people.loc[row, "y"] = np.nan
    model = ccf.treatment_effect("y ~ dose", people, "t", missing_outcome="adjust")
    result = model.fit()

    def shown():
        return result.propensity[1, "lost treated"].balance("ATT")["mean_target"].item()

    assert shown() == pytest.approx(people.dose[row])
    result.remove_data()
    assert np.isnan(shown())
