"""Treatment effects by regularized calibrated estimation."""

from causalcal.errors import DataWarning, InputError, NoSolutionError, OverlapWarning

__version__ = "0.1.0"

__all__ = ["DataWarning", "InputError", "NoSolutionError", "OverlapWarning"]
