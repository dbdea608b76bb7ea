"""Numbers as people write them: no scientific notation for an ordinary amount."""

import math

# Amounts from the first to below the second are ordinary.
_SMALLEST, _LARGEST = 1e-4, 1e15
_SMALLEST_ERROR = 1e-7
# What only more decimals than these would show is rounding error.
_MOST_EXTRA = 7


def decimals_for(size: float, digits: int) -> int:
    """The decimals that show so many digits of a number, or all of its whole ones."""
    if not 0 < abs(size) < math.inf:
        return digits - 1
    # Rounding may carry it to the next power of ten.
    exponent = int(f"{size:.{digits - 1}e}".partition("e")[2])
    return max(digits - 1 - exponent, 0)


def amount(value: float, digits: int = 4, sign: str = "-", commas: bool = True) -> str:
    """As the format "g", but 123,457 and not 1.235e+05. A year gets no comma."""
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value:{sign}z.{digits}g}"
    comma = "," if commas and abs(value) >= 1e4 else ""
    text = f"{value:{sign}{comma}.{decimals_for(value, digits)}f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def fixed(value: float, decimals: int, flags: str = "", null: float = 0.0) -> str:
    """With more decimals if it would round to `null`, so that its side of that shows."""
    needed = (
        n for n in range(decimals, decimals + _MOST_EXTRA) if round(value, n) != null
    )
    sign, comma = flags.rstrip(","), "," * flags.endswith(",")
    return f"{value:{sign}z{comma}.{next(needed, decimals)}f}"


def beside(
    error: float, *values: float, sign: str = "-", null: float = 0.0
) -> list[str]:
    """The values for a sentence or a paper, to two digits of their standard error."""
    largest = max((abs(v) for v in values if math.isfinite(v)), default=0.0)
    if not (_SMALLEST_ERROR <= error < _LARGEST and largest < _LARGEST):
        return [amount(value, 4, sign) for value in values]
    return [fixed(value, decimals_for(error, 2), f"{sign},", null) for value in values]


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"
