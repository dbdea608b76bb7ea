"""Columns of numbers, stored densely, by their nonzeros or on Dask, and sums over them."""
