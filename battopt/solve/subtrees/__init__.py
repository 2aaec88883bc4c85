"""Adaptive plans and risk: each subtree decides its own plants, and a master only what they share."""
