"""Concave minimisation and Benders decomposition, on HiGHS."""
