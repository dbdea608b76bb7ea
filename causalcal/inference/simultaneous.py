"""Several estimates at once, by the largest of their statistics (Hothorn and others 2008)."""

import numpy as np
import pandas as pd

from causalcal.inference.curve import largest_errors
from causalcal.inference.estimates import Estimates, critical


def all_at_once(estimates: Estimates, alpha: float) -> pd.DataFrame:
    """`p_adjusted`, and intervals that all hold together with chance 1 - alpha.

    Random draws cannot resolve small chances. So neither is less than for one estimate alone,
    nor more than by Bonferroni's rule.
    """
    alone, errors, df = estimates.table(alpha), estimates.std_err, estimates.df.min()
    count, scale = len(errors), np.where(errors > 0, errors, 1)
    largest = largest_errors(estimates.covariance / np.outer(scale, scale), df)
    beyond = np.mean(largest[:, None] >= alone["statistic"].abs().to_numpy(), axis=0)
    least, most = (
        [critical(level, each) for each in estimates.df]
        for level in (alpha, alpha / count)
    )
    reach = errors * np.clip(np.quantile(largest, 1 - alpha), least, most)
    pvalues = alone["p_value"].to_numpy()
    # Where no draw is as large, only the bound is known.
    beyond = np.where(beyond > 10 / len(largest), beyond, 1)
    columns = {
        "p_adjusted": np.clip(beyond, pvalues, np.minimum(count * pvalues, 1)),
        "joint_lower": estimates.values - reach,
        "joint_upper": estimates.values + reach,
    }
    return pd.DataFrame(columns, estimates.names)
