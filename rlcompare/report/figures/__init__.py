"""Figures, as PDF and PNG. Importing this loads matplotlib."""
