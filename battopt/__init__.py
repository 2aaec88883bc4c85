"""Plan EV battery recycling and cathode capacity under uncertainty. Start with `load_study("us-china").solve()`."""

import lazy_loader

from battopt._version import __version__ as __version__

# The public names are those of __init__.pyi. Each loads on first use, so that `battopt --help` needs no Pyomo.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
