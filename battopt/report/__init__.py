"""Plots, plain-word summaries and the HTML page."""

import lazy_loader

# matplotlib is slow to import, so the names of __init__.pyi load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
