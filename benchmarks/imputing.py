"""One measurement of 20 imputations of NHEFS: imputing.py METHOD COPIES.

With several copies of its rows, the numbers are jittered. The data are those of Hernan and
Robins, from the package causaldata.
"""

import json
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from causaldata import nhefs

import causalcal.formula.api as ccf
from studies.incomplete import by_mice

IMPUTATIONS = 20
# Identifiers, and what the outcome is made of or followed by.
UNUSED = ["seqn", "id", "censored", "wt82", "death", "yrdth", "modth", "dadth"]


def with_gaps(copies: int) -> pd.DataFrame:
    data = nhefs.load_pandas().data.drop(columns=UNUSED).dropna(subset="wt82_71")
    data = pd.concat([data] * copies, ignore_index=True)
    varied = data.columns[data.nunique() > 60]
    noise = np.random.default_rng(0).normal(0, 0.01, (len(data), len(varied)))
    data[varied] *= 1 + noise * (copies > 1)
    return data


def by_hand(data: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Bootstrap least squares and matching, in pandas, as a user might write them."""
    rng = np.random.default_rng(0)
    for _ in range(IMPUTATIONS):
        filled = data.copy()
        for name in list(data.columns[data.isna().any()]) * 6:
            gaps = data[name].isna().to_numpy()
            x = pd.get_dummies(filled.drop(columns=name)).astype(float)
            x = np.c_[np.ones(len(x)), ((x - x.mean()) / x.std()).fillna(0)]
            is_number = pd.api.types.is_numeric_dtype(data[name])
            y = data[name] if is_number else data[name].astype("category").cat.codes
            donors = rng.choice(
                np.flatnonzero(~gaps), (~gaps).sum()
            )  # a bootstrap sample
            guess = (
                x
                @ np.linalg.lstsq(
                    x[donors], y.iloc[donors].to_numpy(float), rcond=1e-8
                )[0]
            )
            guess = guess / (guess.std() or 1) + rng.normal(
                0, 1e-6, len(x)
            )  # breaks ties
            donors = donors[np.argsort(guess[donors])]
            near = np.searchsorted(guess[donors], guess[gaps]) + rng.integers(
                -5, 5, gaps.sum()
            )
            rows = np.arange(len(data))
            rows[gaps] = donors[near.clip(0, len(donors) - 1)]
            filled[name] = data[name].array[rows]
        yield filled


def seconds(method: str, data: pd.DataFrame) -> float:
    if method == "mice":
        labels = data.select_dtypes("category").astype(str)
        printed = by_mice(data.assign(**("level " + labels)), IMPUTATIONS, 1)[1]
        return json.loads(printed)["seconds"]
    start = time.perf_counter()
    if method == "by hand":
        list(by_hand(data))
    else:
        ccf.treatment_effect("wt82_71 ~ .", data, "qsmk", missing="impute").imputed()
    return time.perf_counter() - start


if __name__ == "__main__":
    print(json.dumps({"seconds": seconds(sys.argv[1], with_gaps(int(sys.argv[2])))}))
