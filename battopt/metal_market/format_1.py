"""Format 1 of a saved market. Nothing here may change what it reads, and a new key must be optional.

An object's keys are its constructor's arguments, and a table is a list for each column.
"""

import math

import attrs
import numpy as np
import pandas as pd

from battopt.files.format_1 import MARKET, StoredElsewhere
from battopt.files.format_1_objects import Json
from battopt.metal_market.background import Background, Origins, Published
from battopt.metal_market.market import MetalMarket
from battopt.metal_market.outcome import Figures
from battopt.metal_market.search import MarketProgress, MarketProof
from battopt.metal_market.solution import MarketSolution, Rounds
from battopt.metal_market.stockpile import Stockpile
from battopt.metal_market.suppliers import Exporter, FringeSupplier

BY_SUPPLIER = "output_t", "capacity_t"


def stored(solution: MarketSolution) -> StoredElsewhere:
    rivals = [{"name": name, **_from_solution(case)} for name, case in solution.rivals.items()]
    rounds = solution.rounds
    alternation = {"status": rounds.status, "table": rounds.table.to_dict("list")} if rounds else None
    return StoredElsewhere(MARKET, _from_solution(solution) | {"rivals": rivals, "rounds": alternation})


def _from_solution(solution: MarketSolution) -> Json:
    return {
        "market": attrs.asdict(solution.market, filter=lambda field, _: field.name != "source"),
        "background": _from_background(solution.market.source) if solution.market.source else None,
        "exporter": _from_figures(solution.figures),
        "competitive": _from_figures(solution.competitive.figures),
        "proof": solution.proof._asdict(),
        "history": [step._asdict() for step in solution.steps],
    }


def _from_background(background: Background) -> Json:
    rows = {name: [row._asdict() for row in getattr(background, name)] for name in ("origins", "published")}
    return attrs.asdict(background, recurse=False) | rows


def _from_figures(figures: Figures) -> Json:
    return {name: array.tolist() for name, array in figures._asdict().items()}


def restored(saved: Json) -> MarketSolution:
    solution = _solution(saved)
    solution.rivals = {case["name"]: _solution(case) for case in saved["rivals"]}
    if rounds := saved["rounds"]:
        solution.rounds = Rounds(rounds["status"], pd.DataFrame(rounds["table"]))
    return solution


def _solution(saved: Json) -> MarketSolution:
    given, background = saved["market"], saved["background"]
    if background:
        origins = [Origins(**row) for row in background["origins"]]
        published = [Published(**row) for row in background["published"]]
        background = Background(background["notes"], origins, published, background["warnings"])
    parts = {
        "leader": Exporter(**given["leader"]),
        "fringe": [FringeSupplier(**supplier) for supplier in given["fringe"]],
        "stockpile": Stockpile(**given["stockpile"]) if given["stockpile"] else None,
    }
    market = MetalMarket(**given | parts, source=background)
    exporter, competitive = (_figures(saved[case], market) for case in ("exporter", "competitive"))
    steps = [MarketProgress(**_with_bound(step)) for step in saved["history"]]
    return MarketSolution(market, exporter, competitive, MarketProof(**_with_bound(saved["proof"])), steps)


def _figures(saved: Json, market: MetalMarket) -> Figures:
    years, suppliers = len(market.years), len(market.fringe)
    shapes = {name: (suppliers, years) if name in BY_SUPPLIER else (years,) for name in saved}
    return Figures(**{name: np.array(saved[name], dtype=float).reshape(shape) for name, shape in shapes.items()})


def _with_bound(saved: Json) -> Json:
    """JSON has null for a bound that is not finite."""
    return saved | ({"upper_bound_usd": math.inf} if saved["upper_bound_usd"] is None else {})
