"""Verdicts and forecasts from scores that already exist."""
