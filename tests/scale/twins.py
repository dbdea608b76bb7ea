"""What sparse or distributed input must have in common with its dense, local twin."""

import warnings

import numpy as np
from pandas.testing import assert_frame_equal


def fitted(model, fit, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return getattr(model, fit)(**options)


def assert_twins(one, other, fit="fit", **options):
    assert (one.design.names, one.design.dropped) == (
        other.design.names,
        other.design.dropped,
    )
    one, other = (fitted(model, fit, **options) for model in (one, other))
    assert one.design.added == other.design.added
    for view in ("summary_frame", "balance", "overlap", "table_one"):
        assert_frame_equal(
            getattr(one, view)(), getattr(other, view)(), rtol=1e-6, atol=1e-7
        )
    checks = (
        r.adjustment(r._checked[0]).sort_index().iloc[:, 1:3] for r in (one, other)
    )
    assert_frame_equal(*checks, atol=1e-6)
    moved = other.adjustment().query("abs(shift_in_errors) > 1e-3").iloc[:, 3:5]
    np.testing.assert_allclose(
        one.adjustment().loc[moved.index].iloc[:, 3:5], moved, atol=1e-4
    )
    assert set(one._record.notes + one._record.data.notes) == set(
        other._record.notes + other._record.data.notes
    )
    return one, other
