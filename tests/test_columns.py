"""Column generation: on published trees, on random ones against their extensive form, and on adaptive studies."""

import json

import attrs
import numpy as np
import pyomo.environ as pyo
import pytest
from builders import OUTSIDE, long
from networks import optimum_of_pyomo_usd
from pytest import approx
from trees import (
    adapting,
    block,
    fixed_charge_tree,
    generation_tree,
    knapsack_tree,
    lumpy_study,
    town,
    wary,
    whole_tree,
)

import battopt as bo
from battopt.solve.options import Options

PUBLISHED = OUTSIDE / "checks" / "multistage"


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published problems are not part of the project")
@pytest.mark.parametrize(
    ("name", "tree", "sharing"),
    [
        *[("ahmed_king_parija", fixed_charge_tree, sharing) for sharing in (True, False)],
        *[("knapsack_expansion", knapsack_tree, sharing) for sharing in (True, False)],
        *long(("generation_expansion", generation_tree, True)),
    ],
)
def test_published_optima(name, tree, sharing):
    data = json.loads((PUBLISHED / f"{name}.json").read_text(encoding="utf-8"))
    result = bo.minimize_on_tree(tree(**data), 1e-8, sharing=sharing)
    assert (result.status, result.objective) == ("optimal", approx(data["checked_optimum"], rel=1e-8))


def test_by_hand():
    """Building costs 10 and 1 a unit. All 6 at once cost 16, and 2 now with 4 more if needed 12 + 14 p."""
    for chance, units, cost in (0.2, 2, 14.8), (0.5, 6, 16):
        blocks = fixed_charge_tree([None, 0, 0], [1, chance, 1 - chance], [1] * 3, [10] * 3, [2, 6, 2])
        assert bo.minimize_on_tree(blocks).objective == approx(cost)
        assert [each.model.units.value for each in blocks] == [units, 6, units]


def random_tree(seed):
    """Two states, of which a child may refuse what it inherits."""
    rng, blocks = np.random.default_rng(seed), []
    for parent, probability in zip([None, 0, 0, 1, 1, 2, 2], [1, 0.4, 0.6, 0.1, 0.3, 0.3, 0.3]):
        model = pyo.ConcreteModel()
        model.before, model.after = (pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 4)) for _ in range(2))
        model.made, model.rules = pyo.Var(bounds=(0, 9)), pyo.ConstraintList()
        terms = [*model.before.values(), *model.after.values(), model.made]
        for _ in range(3):
            model.rules.add(
                pyo.sum_product(rng.integers(-3, 4, 5).tolist(), terms, index=range(5)) <= rng.uniform(-3, 6)
            )
        model.cost = pyo.Objective(expr=pyo.sum_product(rng.uniform(-5, 5, 5).tolist(), terms, index=range(5)))
        inherited = [] if parent is None else model.before.values()
        blocks.append(bo.TreeBlock(model, parent, probability, state=model.after.values(), inherited=inherited))
    return blocks


@pytest.mark.parametrize("sharing", [True, False])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, *long(*range(4, 40))])
def test_random_trees_with_a_true_bound_at_every_pass(seed, sharing):
    try:
        expected = bo.minimize_concave(whole_tree(random_tree(seed)), [], 1e-9).objective
    except bo.InfeasibleError:
        with pytest.raises(bo.InfeasibleError):
            bo.minimize_on_tree(random_tree(seed), sharing=sharing)
        return
    result = bo.minimize_on_tree(blocks := random_tree(seed), 1e-7, sharing=sharing)
    assert (result.status, result.objective) == ("optimal", approx(expected, abs=1e-5))
    assert all(bound <= expected + 1e-6 <= objective + 2e-6 for objective, bound in result.history)
    assert sum(each.probability * each.model.cost() for each in blocks) == approx(result.objective)
    for each in blocks[1:]:
        assert [x.value for x in each.inherited] == [x.value for x in blocks[each.parent].state]


def test_sharing_finds_a_solution_sooner():
    data = [None, 0, 0, 0], [1, 0.2, 0.3, 0.5], [3, 1, 2, 4], [10, 9, 8, 7], [1, 5, 7, 9]
    shared, alone = (bo.minimize_on_tree(fixed_charge_tree(*data), sharing=sharing) for sharing in (True, False))
    assert np.isfinite(shared.history[0][0])
    assert not np.isfinite(alone.history[0][0])


def test_nodes_that_cannot_agree():
    blocks = [block(3, None, 1), block(3, 0, 0.5), block(3, 0, 0.5)]
    blocks[1].model.rules.add(blocks[1].model.before >= 2)
    blocks[2].model.rules.add(blocks[2].model.before <= 1)
    with pytest.raises(bo.InfeasibleError, match="infeasible"):
        bo.minimize_on_tree(blocks)


def test_bad_trees_are_refused_by_name():
    root, child = block(3, None, 1), block(3, 0, 1)
    child.model.stock = pyo.Var(bounds=(0, 1))
    for blocks, message in (
        ([], "at least one block"),
        (
            [root, attrs.evolve(child, inherited=[child.model.stock])],
            r"blocks\[1\]: stock is a state, so make it an integer",
        ),
        ([root, attrs.evolve(child, inherited=[])], "it inherits 0 variables, and its parent's state has 1"),
        ([root, attrs.evolve(child, parent=1)], "give the position of an earlier block"),
        ([root, attrs.evolve(child, probability=0)], "probability must be above 0"),
        ([root, child, block(3, 0, 0.5)], "children's probabilities sum to 1.5, and its own is 1"),
        ([root, *[attrs.evolve(child, probability=0.5)] * 2], "the same model"),
    ):
        with pytest.raises(bo.InputError, match=message):
            bo.minimize_on_tree(blocks)


@pytest.mark.parametrize("seed", [0, 1, 2, *long(*range(3, 16))])
def test_studies_agree_with_scip(seed):
    study = adapting(lumpy_study(seed, stages=2, zones=1 + seed // 8, lasts=seed % 3 == 1), seed % 4 // 2)
    expected_usd, solution = optimum_of_pyomo_usd(study), study.solve(method="columns")
    assert (solution.status, solution.objective_usd) == ("optimal", approx(expected_usd, rel=1.1e-4))
    assert solution.history["lower_bound_usd"].max() <= expected_usd * (1 + 1e-7)
    assert "extensive" not in set(solution.history["phase"])
    assert solution.replay().audit_violations == 0


def test_the_default_takes_it_only_for_many_small_nodes():
    def method(lead=0, **shape):
        return Options().method_for(adapting(lumpy_study(1, **{"branches": 4, "zones": 2} | shape), lead).problem)

    assert method() == "columns"
    assert "columns" not in (
        method(lead=1),
        method(branches=2),
        method(zones=1),
        method(storage_t=None),
        method(lasts=True),
    )


def test_what_a_study_cannot_have():
    lasting = adapting(town({"investment": bo.CostCurve(2e5), "life_years": 1}))
    for study, message in (
        (
            adapting(lumpy_study(0, storage_t=None)),
            "cannot carry stocks from one stage to the next; set storage_t = 0 in North",
        ),
        (
            adapting(town()).with_policy(bo.RecycledContent(targets={"Co": {2030: 0.1}}, penalty_usd_per_kg=1)),
            "cannot carry .* drop the policy",
        ),
        (wary(adapting(town())), "cannot hold a risk"),
        (lasting.with_policy(bo.Budget(usd=1e6)), "drop the budget"),
        (town(), "is for adaptive plans"),
    ):
        with pytest.raises(bo.InputError, match=message):
            study.solve(method="columns")


def test_blocks_may_not_share_a_variable():
    whole, blocks = pyo.ConcreteModel(), [block(3, None, 1), block(3, 0, 1)]
    whole.parent, whole.child = (each.model for each in blocks)
    whole.child.rules.add(whole.child.units <= whole.parent.units)
    with pytest.raises(bo.InputError, match="both use parent.units"):
        bo.minimize_on_tree(blocks)
