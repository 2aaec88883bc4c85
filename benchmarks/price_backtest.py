"""How often the price model's 90% band held in years that its fit had not seen.

    python benchmarks/price_backtest.py history.csv

The file has the columns year and metal, and a column of real prices whose name starts with price_usd20 or usd_per_kg.
The IMF's series are not openly licensed, so the project does not hold them.
"""

import sys

import pandas as pd

import battopt as bo

FEWEST_YEARS = 8  # that a fit accepts
AHEAD = {"1 year": [1], "2-5 years": range(2, 6), "6-10 years": range(6, 11)}


def read_history(path):
    rows = pd.read_csv(path)
    column = next(name for name in rows if name.startswith(("price_usd20", "usd_per_kg")))
    return rows.pivot(index="year", columns="metal", values=column)


def forecasts(history, most_years_ahead=10):
    """Fit on the years up to each one in turn, and set each later year against its band."""
    rows, last = [], history.index.max()
    for origin in range(history.index.min() + FEWEST_YEARS - 1, last):
        model = bo.RevertingPrices.fit(history.loc[:origin].dropna(axis=1, thresh=FEWEST_YEARS))
        years = range(origin + 1, min(origin + most_years_ahead, last) + 1)
        low, high = model.quantiles(years, 0.05), model.quantiles(years, 0.95)
        for metal in low:
            for year in years:
                price = history.loc[year, metal]
                rows.append((metal, origin, year - origin, price < low.loc[year, metal], price > high.loc[year, metal]))
    table = pd.DataFrame(rows, columns=["metal", "fitted_to", "ahead", "below", "above"])
    return table.assign(held=~(table["below"] | table["above"]))


def share(rows):
    return f"{rows['held'].mean():.0%} of {len(rows)}" if len(rows) else "none"


def coverage(table):
    lines = [f"| Metal | {' | '.join(AHEAD)} | All |", "|---" * (len(AHEAD) + 2) + "|"]
    for name, rows in [*table.groupby("metal"), ("All", table)]:
        cells = [share(rows[rows["ahead"].isin(ahead)]) for ahead in AHEAD.values()]
        lines.append(f"| {name} | {' | '.join(cells)} | {share(rows)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    table = forecasts(read_history(sys.argv[1]))
    print(coverage(table))
    print(f"\n{table['above'].sum()} prices were above the band, and {table['below'].sum()} below it.")
    for first, last in (1999, 2007), (2008, 2024):
        print(f"Fitted up to a year in {first}-{last}: {share(table[table['fitted_to'].between(first, last)])}")
    print(
        "Fitted up to 2020:", {metal: share(rows) for metal, rows in table.query("fitted_to == 2020").groupby("metal")}
    )
