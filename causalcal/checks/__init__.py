"""Functions from the data, or from a fit, to the notes that it earns."""
