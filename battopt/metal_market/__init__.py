"""A metal's market under a dominant exporter, and recycling as an answer to one. Start with `load_market("cobalt")`."""

from battopt.metal_market.alternation import alternate
from battopt.metal_market.market import MetalMarket
from battopt.metal_market.market_file import load_market
from battopt.metal_market.solution import MarketSolution, compare_markets
from battopt.metal_market.stockpile import Stockpile
from battopt.metal_market.suppliers import Exporter, FringeSupplier

__all__ = ["Exporter", "FringeSupplier", "MarketSolution", "MetalMarket", "Stockpile"]
__all__ += ["alternate", "compare_markets", "load_market"]
