"""Readings that are stated as rules: their file format, their interpreter, and how a guess is written as rules."""
