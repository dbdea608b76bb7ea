"""Ridge GLMs whose prior variances are learnt from the data."""
