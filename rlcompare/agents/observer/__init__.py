"""This folder goes on the PYTHONPATH of a command, so that Python loads its sitecustomize."""
