"""Which fits make a method, and the estimates and variances that follow. Arrays only."""
