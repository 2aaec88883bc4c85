"""A dominant exporter: python benchmarks/metal_market.py [ready] [harder] [methods]"""

from harness import measure, run_chosen

LIMIT_S = 120
SOLVE = """
result = bo.metal_market.load_market({market!r}, {settings!r}).solve(time_limit_s={limit})
out = dict(status=result.status, profit_million=round(result.leader_profit_usd / 1e6, 1), gap=f"{{result.gap:.1e}}")
"""
ONLY = {
    "HiGHS alone": "search.OfferSearch._branch_on_pairs = lambda self: None",
    "pairs alone": "search.LEAST_PROGRESS = -float('inf')\nsearch.OfferSearch._ties_years = lambda self: True",
}
NO_MAINTENANCE = {"leader.usd_per_kg": 26823.207}
STOCKPILE = {"home.stockpile_t": 100_000, "home.storage_usd_per_kg_year": 2}
READY = {
    "platinum": ("platinum", {}),
    "platinum without the leader's maintenance": ("platinum", NO_MAINTENANCE),
    "cobalt": ("cobalt", {}),
    "cobalt with a stockpile": ("cobalt", STOCKPILE),
}
SMALL_MINES = {
    f"fringe.{mine}.{key}": value
    for mine in ("Russia", "Other mines")
    for key, value in {"growth": 0.1, "retirement": 0.25, "upkeep_usd_per_kg": 4}.items()
}
HARDER = {
    "platinum without maintenance or stockpile": ("platinum", NO_MAINTENANCE | {"home.stockpile_t": 0}),
    "cobalt, Indonesia grows": ("cobalt", {"fringe.Indonesia.growth": 0.05}),
    "cobalt, two small mines grow and shrink": ("cobalt", SMALL_MINES),
}


def solve(cases, label="", setup=""):
    for name, (market, settings) in cases.items():
        code = SOLVE.format(market=market, settings=settings, limit=LIMIT_S)
        measure(name + label, f"from battopt.metal_market import search\n{setup}\n{code}", 2 * LIMIT_S)


def methods():
    for method, setup in ONLY.items():
        solve(READY, f", {method}", setup)


if __name__ == "__main__":
    run_chosen(ready=lambda: solve(READY), harder=lambda: solve(HARDER), methods=methods)
