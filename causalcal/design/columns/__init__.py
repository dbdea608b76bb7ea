"""Columns stored densely, by their nonzeros or in blocks, and sums over them."""
