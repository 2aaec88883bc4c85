"""Runs each case in a process of its own, and reports its whole time and peak memory."""

import json
import subprocess
import sys
import time

import psutil

PRELUDE = "import json, time\nimport battopt as bo\nout = {}\n"
SOLVE = """
solution = bo.load_study({study!r}, {settings!r}).solve(**{options!r})
passes = solution.history.query("phase not in ('coarse', 'final')")
out = dict(cost=round(solution.objective_usd / 1e9, 4), bound=round(solution.lower_bound_usd / 1e9, 4))
out |= dict(status=solution.status, gap=f"{{solution.gap:.1e}}", passes=len(passes))
"""


def measure(label, code, kill_after_s=float("inf")):
    """`code` leaves its findings in the dict `out`."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-c", f"{PRELUDE}{code}\nprint(json.dumps(out))"], stdout=subprocess.PIPE, text=True
    )
    while process.poll() is None and time.perf_counter() - start < kill_after_s:
        try:
            peak = max(peak, process.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.05)
    if time.perf_counter() - start >= kill_after_s:
        process.kill()
        found = {"status": "stopped at the time limit"}
    else:
        lines = process.communicate()[0].splitlines()
        found = json.loads(lines[-1]) if process.returncode == 0 else {"status": "failed"}
    found = {"seconds": round(time.perf_counter() - start, 1), "peak_gb": round(peak / 1e9, 2)} | found
    print(f"{label}: " + ", ".join(f"{name} {value}" for name, value in found.items()), flush=True)
    return found


def solve(label, study, settings, **options):
    limit = 1.5 * options.get("time_limit_s", float("inf")) + 60
    return measure(label, SOLVE.format(study=study, settings=settings, options=options), limit)


def tree(demand, price):
    return {"tree.demand_branches": demand, "tree.price_branches": price}


def run_chosen(**parts):
    """Run the parts named on the command line, or all of them."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
