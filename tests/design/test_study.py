"""One description of a study serves many frames. The data are simulated."""

from pandas.testing import assert_frame_equal

import causalcal.formula.api as ccf
from causalcal.design.study import Study

FORMULA = "y ~ center(a) + g"


def test_each_frame_gets_the_design_that_its_own_model_would_have(frame):
    options = {"treatment": "t", "subset": "b > a", "keep": "g"}
    study = Study.of((FORMULA, {}), options, ["treatment"], None)
    frames = [frame, frame[100:].assign(a=frame.a**2), frame[frame.g != "west"]]
    bound = [study.bind(each) for each in frames]
    for data, each in zip(bound, frames, strict=True):
        model = ccf.treatment_effect(FORMULA, each, **options)
        assert_frame_equal(data.design.to_frame(), model.design.to_frame())
    assert len({len(data.index) for data in bound}) == 3
