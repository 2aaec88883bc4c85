"""Column generation by node, with column sharing among siblings."""
