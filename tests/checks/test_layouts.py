"""Rows that are not people, and clocks that start wrongly. Simulated, unless a file is read."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import causalcal as cc
import causalcal.formula.api as ccf
from studies import mistaken_cases as cases
from studies.mistakes import CODES
from tests.conftest import data_file
from tests.notes import given, matching, notes_in, warns


def said(case, data=None, **options):
    drawn, model = case(0)
    with given() as notes:
        model(drawn if data is None else data, **options)
    return notes


def mended(note, data):
    names = {"data": data, "pd": pd}
    assert note.facts["mend"] in note.remedy
    exec(note.facts["mend"], names)
    return names["data"]


@pytest.mark.parametrize(("name", "code"), CODES.items())
def test_a_wrong_layout_warns_of_its_cause_alone(name, code):
    (note,) = said(getattr(cases, name))
    assert (note.code, note.severity, note.category) == (code, "doubt", cc.DataWarning)


@pytest.mark.parametrize("case", cases.SOUND)
def test_a_sound_study_does_not(case):
    assert not {note.code for note in said(case)} & {*CODES.values()}


@pytest.mark.parametrize("case", cases.MISTAKEN["several_rows"])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_line_in_the_warning_gives_back_the_people(case, clustered):
    data, _ = case(0)
    before, cluster = data.copy(), "id" if clustered and "id" in data else None
    (note,) = said(case, cluster=cluster)
    columns = ["age", "severity", "t", "days", "died"]
    found, people = (
        frame[columns].sort_values(columns, ignore_index=True)
        for frame in (mended(note, data), cases.people(0))
    )
    if "id" in data:
        assert_frame_equal(found, people)
    else:
        # A few people have the same covariates.
        assert len(found.merge(people)) > 0.95 * len(people)
    assert_frame_equal(data, before)


@pytest.mark.parametrize("case", [cases.endpoints, cases.unnamed_endpoints])
def test_the_line_for_stacked_endpoints_keeps_one(case):
    (note,) = said(case)
    kept = mended(note, case(0)[0])
    assert list(kept.days) == list(cases.people(0).days)
    assert not said(case, kept)


def test_melted_outcomes_are_stacked_endpoints_too(frame):
    long = frame.assign(id=frame.index, z=frame.b).melt(["id", "t", "a"], ["y", "z"])
    with warns("stacked_endpoints", column="variable"):
        ccf.treatment_effect("value ~ a", long, "t", cluster="id")


def test_the_line_for_late_entry_gives_the_true_risk():
    (note,) = said(cases.late_entry)
    data, model = cases.late_entry(0)
    risk = model(mended(note, data)).fit(penalty=0).effects("risk0").iloc[0]
    assert risk.ci_lower < 0.39 < risk.ci_upper
    with pytest.raises(cc.InputError, match="Late entry is not handled"):
        model(data, entry="entry")


def test_listing_every_reason_for_censoring_gives_the_plain_result():
    data, model = cases.reasons_for_censoring(0)
    found = model(data, censored=[1, 2, 3]).fit(penalty=0)
    assert found.params.equals(cases.followed()(cases.people(0)).fit(penalty=0).params)


def test_the_stanford_heart_transplants():
    heart = pd.read_csv(data_file("heart.csv"))
    with warns("several_rows", people=103, advises="landmark="):
        ccf.survival_effect("stop ~ age + surgery", heart, "transplant", "event", 365)
    people = heart.groupby("id").max()
    with given() as notes:
        ccf.survival_effect("stop ~ age", people, "transplant", "event", 365).fit()
    assert matching(notes, "immortal_time", arm="the treated arm")
    (thin,) = matching(notes, "thin_follow_up")
    assert "horizon=" not in thin.remedy
    people["waited"] = people.start.where(people.transplant == 1)
    with given() as notes:
        result = ccf.survival_effect(
            "stop ~ age", people, None, "event", 365, started="waited", landmark=30
        ).fit()
    ratio = result.effects("hazard_ratio").iloc[0]
    assert ratio.ci_lower < 1 < ratio.ci_upper
    assert not matching(notes, "immortal_time")


def test_the_counties_of_the_minimum_wage_panel():
    counties = pd.read_csv(data_file("mpdta.csv"))
    counties["t"] = counties["first.treat"].between(1, counties.year)
    with warns("long_panel", unit=["countyreal"], column="year"):
        ccf.treatment_effect("lemp ~ lpop + C(year)", counties, "t")


def test_blocks_with_equal_shares_get_a_note_and_kept_ones_nothing():
    data, model = cases.equal_blocks(0)
    (note,) = notes_in(model(data).fit(penalty=0), "strata_not_adjusted")
    assert note.severity == "remark"
    assert not said(cases.unequal_blocks, keep="C(block)")


def test_a_code_among_many_causes_is_a_cause():
    data = cases.people(0)
    causes = data.assign(died=data.died * (1 + np.arange(len(data)) % 9))
    assert not said(cases.unknown_status, causes)


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_clusters_do_not_silence_the_warning_on_overlap(fit):
    states = pytest.importorskip("causaldata").castle.load_pandas().data
    model = ccf.treatment_effect(
        "l_homicide ~ C(sid) + C(year)", states, "post", cluster="sid"
    )
    with given() as notes:
        getattr(model, fit)(estimand="ATT")
    assert matching(notes, "no_counterparts", arm="the treated arm")


def test_lengths_that_the_formula_works_out_are_joined_too():
    data, _ = cases.start_stop(0)
    with warns("several_rows") as found:
        cases.followed("I(days - start) ~ age", horizon=150)(data)
    assert list(mended(found[0], data).sort_values("id").time) == list(
        cases.people(0).days
    )
