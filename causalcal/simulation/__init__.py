"""Monte Carlo studies of the bias of estimates and the coverage of intervals."""

from causalcal.simulation._runner import run
from causalcal.simulation._study import Study

__all__ = ["Study", "run"]
