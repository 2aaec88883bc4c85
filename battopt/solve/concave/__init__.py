"""Separable concave costs: Algorithm 1, and branch and bound."""
