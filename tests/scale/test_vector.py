"""A vector of counted rows against NumPy on the same rows repeated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from causalcal.scale import looked_up
from causalcal.scale import sums as statistics
from causalcal.scale.frequency_rows import FrequencyRows
from tests.scale.questions import never_whole

COUNTS = np.array([3, 1, 4, 1, 5, 2])
X = np.array([0.5, -2.0, 3.0, 3.0, 1.5, 0.0])
CODES = np.array([0, 2, 1, 0, 2, 2])


def changed(x, codes):
    y = x.copy()
    y += 1
    y[codes == 2] = x[codes == 2] * 10
    return y - x


WORK = {
    "arithmetic": lambda x, c: np.where(c > 0, np.exp(x) / 2, np.clip(x, 0, 1)),
    "sums": lambda x, c: [x.sum(), x.mean(), x.std(), x @ c, np.average(x, weights=c)],
    "counts": lambda x, c: [
        len(x),
        (c == 2).sum(),
        np.count_nonzero(x),
        len(x[c == 0]),
    ],
    "ends": lambda x, c: [
        x.max(),
        x[c == 2].min(),
        np.ptp(x),
        (x > 3).any(),
        (c < 3).all(),
    ],
    "bins": lambda x, c: [np.bincount(c), np.bincount(c, x), np.unique(c)],
    "lines": lambda x, c: (np.array([[1.0, 2], [0, 1]]) @ np.vstack([x, c])).sum(
        axis=0
    ),
    "across": lambda x, c: np.vstack([x, c]) @ x + np.vstack([x, c]).sum(axis=1),
    "rows": lambda x, c: np.vstack([x, c])[:, np.array([15, 0, 3, 4, -1])],
    "changes": changed,
    "tables": lambda x, c: looked_up(np.array([7.0, 8, 9]), c),
    "largest": lambda x, c: statistics.largest(x, 7, c != 0),
    "their rows": lambda x, c: statistics.rows_of_largest(x, 6),
    "quantiles": lambda x, c: statistics.quantiles(x, np.linspace(0, 1, 12)),
    "value counts": lambda x, c: statistics.value_counts(x),
}


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_it_is_as_the_repeated_rows_without_repeating_them(work):
    blocks = FrequencyRows(COUNTS)
    with never_whole():
        found = work(blocks.holding(X), blocks.holding(CODES))
    assert_allclose(np.asarray(found), work(X.repeat(COUNTS), CODES.repeat(COUNTS)))


def test_any_other_function_gets_the_rows_repeated():
    assert_allclose(
        np.cumsum(FrequencyRows(COUNTS).holding(X)), np.cumsum(X.repeat(COUNTS))
    )


def test_values_that_differ_between_copies_are_refused():
    with pytest.raises(ValueError, match="differ between the copies"):
        FrequencyRows(COUNTS).holding(X) + np.arange(COUNTS.sum())


def with_row_changed(x, codes):
    row = np.vstack([x, x])[0]
    row += 1


def with_matrix_changed(x, codes):
    matrix = np.vstack([x, x])
    row = matrix[0]
    matrix += 1
    return row


def with_slice_changed(x, codes):
    x[2:5][:] = 0


REFUSED = {
    "where": lambda x, c: np.add(x, 1, out=x.copy(), where=c > 0),
    "a fraction into whole numbers": lambda x, c: np.add(c, 0.5, out=c),
    "a matrix into a vector": lambda x, c: np.add(np.vstack([x, x]), 1, out=x),
    "two outputs": lambda x, c: np.divmod(x, 2),
    "at": lambda x, c: np.add.at(x, [0], 1),
    "copyto": lambda x, c: np.copyto(x, 0.0),
    "out of a function": lambda x, c: np.cumsum(x, out=x),
    "past the last row": lambda x, c: x[16],
    "a row changed": with_row_changed,
    "its matrix changed": with_matrix_changed,
    "a slice changed": with_slice_changed,
}


@pytest.mark.parametrize("work", REFUSED.values(), ids=REFUSED)
def test_what_it_cannot_do_as_numpy_does_is_refused(work):
    blocks = FrequencyRows(COUNTS)
    x, codes = blocks.holding(X), blocks.holding(CODES)
    with pytest.raises((TypeError, ValueError, IndexError)):
        work(x, codes)
    assert_allclose(np.asarray(x), X.repeat(COUNTS))
    assert_allclose(np.asarray(codes), CODES.repeat(COUNTS))
