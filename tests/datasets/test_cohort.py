from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from causalcal import InputError
from causalcal.datasets import make_cohort

FOLDER = Path(__file__).parents[2] / "datasets"
CAUSES = "age + severity + diabetes + admission + diagnosis + smoking"


@pytest.fixture(scope="module")
def cohort():
    return make_cohort(100_000, seed=1)


def test_standardization_in_a_large_sample_recovers_the_truth(cohort):
    fit = smf.logit(f"recovered ~ treated * severity + {CAUSES}", cohort).fit(disp=0)
    m0, m1 = (fit.predict(cohort.assign(treated=arm)) for arm in (0, 1))
    estimates = {
        "mu0": m0.mean(),
        "mu1": m1.mean(),
        "ATE": (m1 - m0).mean(),
        "ATT": (m1 - m0)[cohort["treated"] == 1].mean(),
    }
    assert estimates == pytest.approx(cohort.attrs["truth"], abs=0.007)


def test_the_unadjusted_difference_has_the_wrong_sign(cohort):
    rates = cohort.groupby("treated")["recovered"].mean()
    assert rates[1] - rates[0] < -0.01
    assert cohort.attrs["truth"]["ATE"] > 0.09


def test_arms_overlap(cohort):
    fit = smf.logit(f"treated ~ {CAUSES}", cohort[:20_000]).fit(disp=0)
    assert 0.05 < fit.predict().min() < fit.predict().max() < 0.95


def test_the_example_file_is_the_default_cohort():
    expected = make_cohort(2000, 0)
    labels = dict.fromkeys(expected.select_dtypes("category"), "category")
    stored = pd.read_csv(FOLDER / "cohort.csv", dtype=labels)
    pd.testing.assert_frame_equal(stored, expected)


def test_the_codebook_names_every_column():
    codebook = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert [name for name in make_cohort(1) if f"`{name}`" not in codebook] == []


@pytest.mark.parametrize("name", ["n", "seed"])
def test_bad_arguments_are_named(name):
    with pytest.raises(InputError, match=f"^{name} must"):
        make_cohort(**{name: -1})
