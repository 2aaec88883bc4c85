"""mpi-sppy's L-shaped method against battopt, on the same model with divisible plants.

python benchmarks/against_mpi_sppy.py [--limit SECONDS], after `pip install mpi-sppy mpi4py mpich`.
It runs on one rank. Each first-stage subtree is one of mpi-sppy's scenarios.
"""

import argparse

from harness import measure

STUDY = """
study = bo.load_study("us-china", {"tree.demand_branches": 2, "tree.price_branches": 1})
"""
OURS = """
from battopt.results.bounds import Target
from battopt.solve.bands import bands_of
from battopt.solve.benders.algorithm import Benders
from battopt.solve.monitor import Monitor
from battopt.solve.subproblem import subproblems_of
from battopt.solve.benders.master import Master
from battopt.solve.benders.cuts import CutPool
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.workers import workers_for
investment, subproblems = InvestmentProgram(study.problem), subproblems_of(study.problem)
with workers_for(bands_of(subproblems)) as workers:
    benders = Benders(Master(investment, subproblems, CutPool()), workers, Target(1e-4), Monitor())
    benders.begin(0 * investment.decisions.plant_sizes_t)
    benders.relax()
out = dict(bound=round(benders.bound_usd / 1e9, 2), passes=len(benders.master.cuts.optimality))
"""
THEIRS = """
import attrs, pyomo.environ as pyo
from mpisppy.opt.lshaped import LShapedMethod
from mpisppy.utils import sputils
roots = {f"subtree{i}": root for i, root in enumerate(study.futures.roots)}

def create(name):
    alone = study.problem.on_tree(bo.Study(study.chain, study.horizon, attrs.evolve(roots[name], probability=1.0)).tree)
    from battopt.model.pyomo_model import extensive_model
    model = extensive_model(alone, "pmi", True, None)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    model.cost_usd.expr = model.cost_usd.expr / 1e6
    first = [model.plan.capacity, model.plan.plants, model.plan.plant_size]
    sputils.attach_root_node(model, model.planning_cost_usd / 1e6, first)
    model._mpisppy_probability = roots[name].probability
    return model

options = dict(root_solver="highs", sp_solver="highs", max_iter=200, tol=1e-2, verbose=True)
options["valid_eta_lb"] = dict.fromkeys(roots, 0)
method = LShapedMethod(options, list(roots), create)
method.lshaped_algorithm()
out = dict(bound=round(method._LShaped_bound / 1e3, 2), passes=method.iter + 1)
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--limit", type=float, default=600)
measure("battopt, from zero capacity", STUDY + OURS)
measure("mpi-sppy", STUDY + THEIRS, parser.parse_args().limit)
