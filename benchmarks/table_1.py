"""The paper's Table 1: (P) against (PMI), and Algorithm 1 against SCIP, on one scenario with no direct recycling.

python benchmarks/table_1.py [--limit SECONDS] [--shares 0.1 0.2 ...]. SCIP needs the `test` extra.
"""

import argparse

from harness import measure, solve, tree

SCIP = """
import pathlib, tempfile, pyscipopt
with tempfile.TemporaryDirectory() as folder:
    file = str(pathlib.Path(folder, "model.nl"))
    bo.load_study("us", {settings!r}).to_pyomo(formulation={formulation!r}).write(file)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(file)
scip.setParams({{"limits/gap": 1e-4, "limits/time": {limit}}})
scip.optimize()
out = dict(status=scip.getStatus(), cost=round(scip.getPrimalbound() / 1e9, 4), gap=f"{{scip.getGap():.1e}}")
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--limit", type=float, default=15)
parser.add_argument("--shares", type=float, nargs="+", default=[0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5])
arguments = parser.parse_args()

for share in arguments.shares:
    # The paper's scenario: the NCX outlook at constant prices. Growth is the tree's central one, not SDS.
    settings = tree(1, 1) | {
        "zones.US.market_share": share,
        "facilities.exclude": ["direct"],
        "market.outlooks": ["NCX"],
        "tables.metal_prices": [],
    }
    for formulation in "p", "pmi":
        label = f"{share} ({formulation.upper()})"
        solve(
            f"{label} Algorithm 1",
            "us",
            settings,
            method="extensive",
            formulation=formulation,
            time_limit_s=arguments.limit,
        )
        measure(
            f"{label} SCIP",
            SCIP.format(settings=settings, formulation=formulation, limit=arguments.limit),
            1.5 * arguments.limit + 30,
        )
    solve(f"{share} default", "us", settings)
