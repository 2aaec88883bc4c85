"""mpi-sppy's L-shaped method against battopt, on the same model with divisible plants.

python benchmarks/against_mpi_sppy.py [--limit SECONDS] [--last-years 2030 2050],
after `pip install mpi-sppy mpi4py mpich`. It runs on one rank. Each first-stage subtree is one of mpi-sppy's scenarios.
"""

import argparse

from harness import measure

STUDY = """
start, limit_s = time.perf_counter(), {limit_s}
settings = {{"tree.demand_branches": 2, "tree.price_branches": 1, "horizon.last_year": {last_year}}}
study = bo.load_study("us-china", settings)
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
from pyomo.repn import generate_standard_repn
roots = {f"subtree{i}": root for i, root in enumerate(study.futures.roots)}
unbuilt = {}  # each subtree's share of the cost with nothing built, in million USD

def create(name):
    model = bo.Study(study.chain, study.horizon, attrs.evolve(roots[name], probability=1.0)).to_pyomo(linear=True)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    # mpi-sppy would count an objective's constant in full, in the master and again in every subproblem.
    constant = generate_standard_repn(model.cost_usd.expr).constant
    model.cost_usd.expr = (model.cost_usd.expr - constant) / 1e6
    unbuilt[name] = roots[name].probability * constant / 1e6
    first = [model.plan.capacity, model.plan.plants, model.plan.plant_size]
    sputils.attach_root_node(model, model.planning_cost_usd / 1e6, first)
    model._mpisppy_probability = roots[name].probability
    return model

class TimeLimit:
    def __init__(self, *_): pass
    def convergence_value(self): pass
    def is_converged(self):
        out["status"] = "time_limit" if time.perf_counter() - start > limit_s else "optimal"
        return out["status"] == "time_limit"

least = {}  # no subtree saves more than its whole cost
options = dict(root_solver="highs", sp_solver="highs", max_iter=10_000, verbose=False, valid_eta_lb=least)
options["tol"] = 1e-4 * study.unbuilt.totals.expected_cost_usd / 1e6 / len(roots)  # for each cut; together, our gap
method = LShapedMethod(options, list(roots), create)
least |= {name: -cost for name, cost in unbuilt.items()}
method.lshaped_algorithm(TimeLimit)
out |= dict(bound=round((method._LShaped_bound + sum(unbuilt.values())) / 1e3, 2), passes=method.iter + 1)
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--limit", type=float, default=120)
parser.add_argument("--last-years", type=int, nargs="+", default=[2030, 2050])
arguments = parser.parse_args()
for last_year in arguments.last_years:
    study = STUDY.format(last_year=last_year, limit_s=arguments.limit)
    measure(f"to {last_year}, battopt from zero capacity", study + OURS)
    measure(f"to {last_year}, mpi-sppy", study + THEIRS)
