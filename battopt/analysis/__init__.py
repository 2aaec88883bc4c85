"""Comparisons, marginal values, the value of information, and explanations."""
