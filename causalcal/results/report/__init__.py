"""A result as a document. Each section has a file, and contents.py puts them in order."""
