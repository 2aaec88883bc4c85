"""The plots, with a module for each kind of result."""
