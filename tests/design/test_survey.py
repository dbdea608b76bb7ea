"""Strata, against R's survey and against the formula. The data are simulated."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

R = json.loads((Path(__file__).parents[1] / "reference" / "followed.json").read_text())
DESIGN = {"weights": "wt", "cluster": "psu", "strata": "stratum"}
DOMAIN = "stage == 'c' and not (stratum == 2 and psu == 1)"


def effect(data, formula="y ~ 1", **options):
    return ccf.treatment_effect(formula, data, "t", **DESIGN | options)


def by_hand(result, data, name, cluster="psu"):
    """The standard error from the influence values, with 0 for the rows that were left out."""
    influence = result.influence[name]
    weights = data.wt[influence.index]
    z = (influence * weights / weights.sum()).reindex(data.index, fill_value=0)
    units = z.groupby([data.stratum, data[cluster] if cluster else data.index]).sum()
    variances = units.groupby(level=0).agg(
        lambda z: z.var() * len(z) if len(z) > 1 else z @ z
    )
    return np.sqrt(variances.sum())


def test_it_is_rs(followed):
    result = effect(followed).fit()
    assert result.params["ATE"] == pytest.approx(R["survey"]["ATE"], abs=1e-8)
    assert result.bse["ATE"] == pytest.approx(R["survey"]["se"], abs=1e-8)
    assert result.df_resid == R["survey"]["df"]
    text = " ".join(str(copy.deepcopy(result).summary()).split())
    for words in ("Strata: 12", "Clusters: 28", "Design df: 16", "within each stratum"):
        assert words in text
    parts = result.influential(28)
    assert parts["shift"] @ parts["shift"] == pytest.approx(R["survey"]["se"] ** 2)
    assert result.influential().index.names == ["stratum", "psu"]
    with pytest.raises(cc.InputError, match="strata"):
        result.effects("SATT")


@pytest.mark.parametrize("how", ["subset", "vectors", "subgroup", "missing"])
def test_a_domain_is_rs(followed, how):
    inside = followed.eval(DOMAIN)
    if how == "subgroup":
        found = ccf.subgroup_effects("y ~ 1", followed, "t", inside, **DESIGN).fit()
        found = found.summary_frame().loc["ATE[True]"]
    elif how == "missing":
        with warns("incomplete_rows"):
            model = effect(followed.assign(y=followed.y[inside]))
        found = model.fit().summary_frame().loc["ATE"]
    else:
        roles = {
            "strata": "s" + followed.stratum.astype(str),
            "cluster": followed.psu.values,
        }
        model = effect(followed, subset=DOMAIN, **(roles if how == "vectors" else {}))
        found = model.fit().summary_frame().loc["ATE"]
    assert_allclose(found[:2], list(R["survey_subset"].values()), atol=1e-8)


@pytest.mark.parametrize("cluster", ["psu", None])
def test_trimming_and_hc3_follow_the_formula(followed, cluster):
    model = effect(
        followed, "y ~ stage + x1", cluster=cluster, subset=f"not ({DOMAIN})"
    )
    result = model.fit(cov_type="HC3", trim=0.33, cv="loo")
    assert result.trimmed.any()
    assert result.bse["ATE"] == pytest.approx(by_hand(result, followed, "ATE", cluster))
    assert result.df_resid == (28 if cluster else result.nobs) - 12
    assert result.sensitivity(1).ci_lower.item() == pytest.approx(
        result.conf_int()[0]["ATE"]
    )


def test_every_model_takes_them(followed):
    data = followed.assign(
        z=followed.t ^ (followed.index % 8 == 0), part=followed.y[followed.t == 1]
    )
    for model in (
        ccf.multi_arm_effect("y ~ x1", data, "stage", **DESIGN),
        ccf.instrumented_effect("y ~ x1", data, "t", "z", **DESIGN),
        ccf.population_mean("part ~ x1", data, **DESIGN),
        ccf.survival_effect("months ~ x1", data, "t", "status", 24, event=1, **DESIGN),
    ):
        result = model.fit(cv="loo")
        name = result.params.index[-1]
        assert result.bse[name] == pytest.approx(by_hand(result, data, name))
        assert result.df_resid == 16
    assert result.curves(24).risk1_std_err.item() == pytest.approx(result.bse["risk1"])


def test_counted_rows_are_each_drawn(followed):
    counts = 1 + followed.index % 2
    options = {"cluster": None, "subset": "stage == 'c'"}
    counted = effect(followed, freq_weights=counts, **options).fit()
    repeated = effect(followed.loc[followed.index.repeat(counts)], **options).fit()
    assert_allclose(counted.bse, repeated.bse)


def test_a_stratum_with_one_cluster_warns(followed):
    data = followed.query("stratum != 3 or psu == 1")
    with warns("lonely_strata", strata=[3], unit="cluster"):
        result = effect(data).fit()
    assert result.bse["ATE"] == pytest.approx(by_hand(result, data, "ATE"))
    with pytest.raises(cc.InputError, match="not exchanged"):
        effect(followed, cluster=followed.stratum // 4)


def test_a_missing_stratum_is_as_a_missing_cluster(followed):
    data = followed.assign(stratum=followed.stratum[3:])
    assert "Dropped 3 of 600 rows" in str(effect(data).fit().summary())
    with pytest.raises(cc.InputError, match="missing values in 'stratum'"):
        effect(data, missing="raise")


def test_clusters_without_their_strata_warn(followed):
    with warns("missing_strata", clusters=3, advises="strata='SDMVSTRA'"):
        effect(followed.rename(columns={"stratum": "SDMVSTRA"}), strata=None)
    with warns("missing_strata", advises="strata=."):
        effect(followed.drop(columns="stratum"), strata=None)
    nhis = followed.assign(PSTRAT=followed.index // 100, psu=followed.index // 5 % 20)
    with warns("missing_strata", advises="strata='PSTRAT'"):
        effect(nhis.drop(columns="stratum"), strata=None)
    sites = followed.rename(columns={"stratum": "age_stratum"})
    effect(sites, strata=None, cluster=followed.index % 8)
    effect(followed, strata=None, cluster=followed.index % 40)
    effect(followed, strata=None, cluster=10 * followed.stratum + followed.psu)


@pytest.mark.ignore_notes("repeated_rows")
@pytest.mark.parametrize(
    "name", [".imp", "_mi_m", "_Imputation_", "Imputation_", "imp"]
)
def test_stacked_imputations_warn(followed, name):
    copies = [followed.assign(x1=followed[f"x1_{k}"], **{name: k}) for k in (1, 2)]
    stacked = pd.concat(copies, ignore_index=True)
    with warns("stacked_imputations", advises=f"data.groupby({name!r})"):
        ccf.treatment_effect("y ~ x1", stacked, "t")
    ccf.treatment_effect("y ~ x1", stacked, "t", subset=stacked[name] == 1)


def test_a_flag_for_imputed_rows_does_not(followed):
    assert (
        ccf.treatment_effect(
            "y ~ imp", followed.assign(imp=followed.x1.isna()), "t"
        ).nobs
        == 600
    )


def test_the_row_numbers_of_an_imputation_are_no_covariate(followed):
    with warns("imputation_row_numbers", column=".id"):
        ccf.treatment_effect(
            "y ~ .", followed[["y", "t"]].assign(**{".id": followed.index}), "t"
        )
