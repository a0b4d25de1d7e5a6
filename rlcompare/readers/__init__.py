"""Scores from other tools' files. Nothing is unpickled or evaluated, and no input is changed."""
