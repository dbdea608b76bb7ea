"""One file for each question, and what they share."""
