from math import isclose

import attrs
from lesson_10_exporter import answers, market, plan, squeezed, surprised, table, town

from battopt.metal_market import FringeSupplier, alternate, compare_markets, load_market

assert isclose(squeezed.leader_profit_usd, 7_000_000)
assert table["home_saving_usd"].round().tolist() == [0, 2_400_000, 860_000, 0]
assert isclose(table["buyers_saving_usd"]["recycle"], 5_400_000)
assert isclose(plan.saving_usd - surprised.saving_usd.mean, 1_200_000)
assert alternate(town(4), market).status == "settled"

# 1. No. At 70 USD for a kg of cobalt it pays at 90, which brings the price to 60, at which it does not pay. Such
# recycling is worth much to buyers, and nobody would build it without a guaranteed price.
dear = alternate(town(7), market)
assert (dear.status, dear.rounds["recycled_t"].round().tolist()) == ("cycling", [40, 0])

# 2. Big gives way when 70 (75 - r) < 40 (110 - r), which is above 28.3 t. Fewer tonnes only take sales from it.
for recycled_t, price in (28, 90), (29, 60):
    recycling = FringeSupplier("Recycling", 0, [0, recycled_t])
    assert attrs.evolve(market, fringe=[*market.fringe, recycling]).solve().prices["home_usd_per_kg"][1] == price

# 3. The rest does. Home needs 80 t, and may buy only 30 t from A and 8 t from Big, so it pays the backstop's price
# whatever Big does. Big must win the rest from the mines that home shuns: 68 t at 60 beat 108 t at 45 and 33 t at 90.
fringe = [attrs.evolve(mine, embargoed=mine.name != "A") for mine in market.fringe]
walled = attrs.evolve(answers["cap"], fringe=fringe).solve()
assert walled.prices.loc[1, ["home_usd_per_kg", "rest_usd_per_kg"]].tolist() == [90, 60]

# 4. No. Congo would let the price fall to 40 USD/kg in four years. With a stockpile, what it sold then would spoil its
# later sales, so it keeps the price at 60 throughout.
stockpile = {"home.stockpile_t": 100_000, "home.storage_usd_per_kg_year": 2}
cases = {"nothing": load_market("cobalt").solve(), "stockpile": load_market("cobalt", stockpile).solve()}
assert compare_markets(cases)["home_saving_usd"][1] < 0
