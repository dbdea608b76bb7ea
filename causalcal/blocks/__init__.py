"""Values by row that are not one plain array: a table of counts, or rows on Dask's workers."""

# Importing it tells `ByRow` of NumPy's functions.
from causalcal.blocks import numpy_functions  # noqa: F401
