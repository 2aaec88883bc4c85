"""Decomposition for networks of sites, where the hard part is to choose between places."""
