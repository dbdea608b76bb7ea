"""A result as a document, in HTML or for Word. contents.py puts the sections in order."""
