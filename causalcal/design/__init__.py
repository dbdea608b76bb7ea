"""From the user's data to the design f(X). Only this package knows Patsy."""
