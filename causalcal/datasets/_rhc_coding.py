"""From the text of the RHC file to the variables of the analysis."""

import pandas as pd

from causalcal.datasets._delimited import read_columns
from causalcal.errors import InputError, listing, plural, show

_NO_YES = ("No", "Yes")
_ZERO_ONE = ("0", "1")
_ABSENT = "Absent"
# The file's dates are days since 1960.
_LAST_DAY = 20_000
_HISTORY = (
    *("cardiohx", "chfhx", "dementhx", "psychhx", "chrpulhx", "renalhx"),
    *("liverhx", "gibledhx", "malighx", "immunhx", "transhx", "amihx"),
)
_DIAGNOSES = (
    *("resp", "card", "neuro", "gastr", "renal"),
    *("meta", "hema", "seps", "trauma", "ortho"),
)

# In the file's order. A tuple holds a variable's levels, from the most frequent down.
# A number is a bound far above any true value, which catches a lost decimal mark.
COVARIATES: dict[str, tuple[str, ...] | int] = {
    "cat1": (
        *("ARF", "MOSF w/Sepsis", "COPD", "CHF", "Coma", "MOSF w/Malignancy"),
        *("Cirrhosis", "Lung Cancer", "Colon Cancer"),
    ),
    "cat2": (
        *(_ABSENT, "MOSF w/Sepsis", "MOSF w/Malignancy", "Coma"),
        *("Cirrhosis", "Lung Cancer", "Colon Cancer"),
    ),
    "ca": ("No", "Yes", "Metastatic"),
    **dict.fromkeys(_HISTORY, _ZERO_ONE),
    "age": 150,
    "sex": ("Male", "Female"),
    "edu": 100,
    "surv2md1": 1,
    "das2d3pc": 100,
    "aps1": 300,
    "scoma1": 100,
    "meanbp1": 500,
    "wblc1": 500,
    "hrt1": 500,
    "resp1": 200,
    "temp1": 50,
    "pafi1": 2000,
    "alb1": 100,
    "hema1": 100,
    "bili1": 200,
    "crea1": 100,
    "sod1": 300,
    "pot1": 50,
    "paco21": 300,
    "ph1": 14,
    "wtkilo1": 500,
    "dnr1": _NO_YES,
    "ninsclas": (
        *("Private", "Medicare", "Private & Medicare", "Medicaid"),
        *("Medicare & Medicaid", "No insurance"),
    ),
    **dict.fromkeys(_DIAGNOSES, _NO_YES),
    "race": ("white", "black", "other"),
    "income": ("Under $11k", "$11-$25k", "$25-$50k", "> $50k"),
}


def parse(content: bytes) -> pd.DataFrame:
    """The outcome, the treatment and the covariates, for any number of rows."""
    text = read_columns(content, ["dth30", "swang1", *COVARIATES])
    text["cat2"] = text["cat2"].mask(text["cat2"].isin(["", "NA", "#N/A"]), _ABSENT)
    columns = {
        "survived": _codes(text["dth30"], ("Yes", "No")),
        "rhc": _codes(text["swang1"], ("No RHC", "RHC")),
        **{name: _covariate(text[name], kind) for name, kind in COVARIATES.items()},
    }
    columns["wt0"] = (columns["wtkilo1"] == 0).astype("int64")
    return pd.DataFrame(columns).reset_index(drop=True)


def parse_times(content: bytes) -> pd.DataFrame:
    """The days from admission to death, or else to the last contact, and which it was."""
    text = read_columns(content, ["sadmdte", "dthdte", "lstctdte", "death"])
    died = _codes(text["death"], _NO_YES)
    start = _numbers(text["sadmdte"], _LAST_DAY)
    ends = [
        _numbers(text[name][died == value], _LAST_DAY)
        for name, value in (("lstctdte", 0), ("dthdte", 1))
    ]
    days = pd.concat(ends).sort_index() - start
    _refuse(text["sadmdte"], days < 0, "no later than the death or the last contact")
    _refuse(text["sadmdte"], days % 1 != 0, "a whole number of days from the end")
    columns = {"days": days.astype("int64"), "died": died}
    return pd.DataFrame(columns).reset_index(drop=True)


def _covariate(text: pd.Series, kind: tuple[str, ...] | int) -> pd.Series:
    if isinstance(kind, int):
        return _numbers(text, most=kind)
    if kind == _ZERO_ONE:
        values = _numbers(text, most=1)
        _refuse(text, ~values.isin([0, 1]), "0 or 1")
        return values.astype("int64")
    labels = pd.Categorical.from_codes(_codes(text, kind), kind)
    return pd.Series(labels, index=text.index)


def _codes(text: pd.Series, levels: tuple[str, ...]) -> pd.Series:
    codes = text.str.lower().map({level.lower(): j for j, level in enumerate(levels)})
    _refuse(text, codes.isna(), f"one of {listing(levels, most=len(levels))}")
    return codes.astype("int64")


def _numbers(text: pd.Series, most: int) -> pd.Series:
    # No true measurement reaches 1,000, so a comma can only be a decimal mark.
    values = text.map(_number).astype("float64")
    _refuse(text, ~values.between(0, most), f"a number from 0 to {most:,}")
    return values


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _refuse(text: pd.Series, bad: pd.Series, expected: str) -> None:
    if bad.any():
        line, others = bad.idxmax(), int(bad.sum()) - 1
        more = f" (and likewise on {plural(others, 'other line')})" if others else ""
        raise InputError(
            f"on line {line}, {text.name} is {show(text[line])} and should be "
            f"{expected}{more}"
        )
