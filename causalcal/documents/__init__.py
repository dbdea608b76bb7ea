"""Headings, paragraphs, tables and pictures, written as a web page or for Word."""
