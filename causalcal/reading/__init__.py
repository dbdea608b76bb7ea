"""Read a model's data: choose the rows, build the design, and say what looks wrong."""
