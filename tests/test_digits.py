import pytest

from causalcal._digits import amount, beside


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1649.3, 3, "1649"),
        (-15204.8, 4, "-15,205"),
        (1992.0, 4, "1992"),
        (0.0001234, 3, "0.000123"),
        (0.99996, 4, "1"),
        (250.0, 4, "250"),
        (-0.0, 4, "0"),
        (3e20, 3, "3e+20"),
        (float("inf"), 4, "inf"),
    ],
)
def test_an_ordinary_amount_has_no_exponent(value, digits, text):
    assert amount(value, digits) == text


@pytest.mark.parametrize(
    ("error", "value", "text"),
    [
        (773, 1569.4, "1,569"),
        (0.0238, 0.0812, "0.081"),
        (0.0996, -0.001, "-0.001"),
        (0.0996, -1e-17, "0.00"),
        (0, 0.5, "0.5"),
    ],
)
def test_digits_follow_the_standard_error(error, value, text):
    assert beside(error, value) == [text]
