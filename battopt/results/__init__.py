"""Labelled records of what happened, and their tables. None refers back to a study or a solver."""
