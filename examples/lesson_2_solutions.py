from math import isclose

from lesson_2_scale import local_search, north, result, solve, south, total

# 1. Only those on the right side of the hill's top.
lucky = [start for start in range(10, 81) if isclose(total(local_search(start)), result.objective)]
top = max(range(10, 81), key=total)
assert 0 < len(lucky) < 71
assert top in (lucky[0], lucky[0] - 1, lucky[-1], lucky[-1] + 1)

# 2. A concave function has its minimum at a corner, and here both corners leave one site empty (Theorem 1).
model, small = solve(60)
assert isclose(small.objective, min(north(60), south(60)))
assert (model.north.value, model.south.value) == (0, 60)
