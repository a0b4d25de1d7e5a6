"""Hydra imports this package in every app, so it holds only thin shims."""
