"""Benders decomposition, the default method."""
