"""Stored studies and runs. docs/storage.md describes the layout."""
