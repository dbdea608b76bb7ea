"""One file for each question, and the two base classes that they share."""
