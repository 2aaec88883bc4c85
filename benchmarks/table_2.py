"""The paper's Table 2: the extensive form against the three styles of cut.

python benchmarks/table_2.py [--branches 3 5 10] [--shares 0.05 0.2] [--limit SECONDS]
[--methods extensive single grouped multi]
"""

import argparse

from harness import solve, tree

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--branches", type=int, nargs="+", default=[3, 5, 10])
parser.add_argument("--shares", type=float, nargs="+", default=[0.05, 0.1, 0.15, 0.2], help="of the US")
parser.add_argument("--limit", type=float, default=60, help="for the extensive form and single cuts")
parser.add_argument("--methods", nargs="+", default=["extensive", "single", "grouped", "multi"])
arguments = parser.parse_args()

for share in arguments.shares:
    for branches in arguments.branches:
        settings = tree(branches, branches) | {"zones.US.market_share": share, "zones.China.market_share": 2.5 * share}
        for method in arguments.methods:
            way = {"method": method} if method == "extensive" else {"cuts": method}
            solve(
                f"({share}, {2.5 * share:g}), {2 * branches**4:,} scenarios, {method}",
                "us-china",
                settings,
                time_limit_s=arguments.limit if method in ("extensive", "single") else 900,
                **way,
            )
