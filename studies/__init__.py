"""The Monte Carlo studies behind docs/validation.md. All of their data are simulated."""
