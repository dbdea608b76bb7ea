"""Values by row that are not one plain array: a table of counts, or rows on Dask's workers."""
