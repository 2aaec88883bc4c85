"""Asks the domain objects for their equations, and gives a Pyomo model or sparse matrices."""
