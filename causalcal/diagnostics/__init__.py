"""Balance, overlap, and the figures that show them."""
