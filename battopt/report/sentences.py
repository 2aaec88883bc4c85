"""Results in plain words. Every figure in them is computed from the result."""

import math
from collections.abc import Collection, Mapping

import pandas as pd

from battopt.domain import Conditions
from battopt.report import adaptive, investment, learning
from battopt.report.search import search_lines
from battopt.results.bounds import usd_range
from battopt.results.comparison import ComparisonFindings
from battopt.results.findings import ExplanationTables, Findings, StudyFacts
from battopt.results.rollout import RolloutTables
from battopt.results.solution import SolutionTables
from battopt.results.statistics import Estimate
from battopt.words import count, energy, listing, percent, some, tonnes, usd

WHY_STOPPED = {"time_limit": "The time limit ended the search", "interrupted": "The search was interrupted"}
WHY_STOPPED["stalled"] = "Round-off kept the gap from closing"
NO_GAP = 1e-9  # a smaller gap is round-off
NEAR_OPTIMAL = 1e-3  # a plan with a wider gap is not called optimal, even if no more was asked
FEWEST_PATHS_FOR_QUANTILES = 10  # "nine paths in ten" needs ten
MOST_CASES_NAMED = 4  # in one sentence; more are only counted
MOST_CASES_TOLD = 6  # each in a sentence of its own; the table has the rest
MOST_RULES_TOLD = 6  # in a summary
MOST_BRANCHES_TOLD = 15  # of a decision tree in a summary
MOST_ZONES_TOLD = 20  # by name, or in rows of their own
MOST_ZONE_COLUMNS = 4  # more would not fit a terminal, so they are summed
SMALLEST_TERM = 0.02  # as a share of the term that changes most; a smaller change explains nothing


def years(study: StudyFacts) -> str:
    periods, stages = count(len(study.horizon.periods), "planning period"), count(len(study.horizon.stages), "stage")
    return f"{study.horizon.span}, in {periods} and {stages}"


def study_summary(study: StudyFacts) -> str:
    chain = study.chain
    lines = [
        study.title,
        f"  years        {years(study)}",
        f"  zones        {chain.zones_in_words} ({count(len(chain.lanes), 'lane')})",
        f"  chemistries  {', '.join(chain.chemistry_names)}",
        f"  facilities   {', '.join(chain.facility_names) or 'none'}",
        f"  model        {count(study.scenarios, 'scenario')}; {study.capacity_columns:,} capacities and about "
        f"{study.operating_columns:,} operating decisions",
        *[f"  prices       {study.prices}"] * bool(study.prices),
        *(f"  {label:13}{words}" for label, words in (*adaptive.settings(study), *learning.settings(study))),
        *(f"  policy       {policy}" for policy in study.policies),
        *(f"  friction     {friction}" for friction in study.frictions),
    ]
    return "\n".join(lines)


def zones_and_fleets(
    central: Conditions, fleets: Mapping[str, tuple[str, float]], given: Collection[object]
) -> list[str]:
    """Which fleet each zone took, whether paths are `given` for it (None is for all), and the tonnes that follow."""
    ends = {central.years[row]: row for row in (0, -1)}
    rows = [["Zone", "Fleet", *(f"{what} {year}" for what in ("Supply", "Demand") for year in ends)]]
    for zone, position in central.chain.zone_names.items():
        fleet, share = fleets.get(zone, ("", 0))
        origins = [f"{100 * share:.3g}% of {fleet}"] if share else []
        if zone in given or None in given:
            origins.append("paths")
        flows = (mass[end, position].sum() for mass in (central.supply_t, central.demand_t) for end in ends.values())
        rows.append([zone, ", and ".join(origins) or "none", *map(tonnes, flows)])
    if len(central.chain.zones) > 1:
        sums = (mass[end].sum() for mass in (central.supply_t, central.demand_t) for end in ends.values())
        rows.append(["All", "", *map(tonnes, sums)])
    feed = "Retired batteries" + " and scrap" * any(each.scrap_of for each in central.chain.chemistries)
    heading = f"{feed} (supply) and new ones (demand) a year, in a central future before policies:"
    return [heading, *aligned(rows)]


def what_to_build(solution: SolutionTables) -> list[str]:
    chain = solution.chain
    table = solution.capacity
    table = table[~table["facility"].isin(list(chain.lasting))]
    table = table.assign(kind=["cathode lines" if name in chain.lines else name for name in table["facility"]])
    lines = []
    for zone, built in table.groupby("zone", sort=False):
        parts = []
        for kind, rows in built.groupby("kind", sort=False):
            totals = rows.groupby("first_year")[["capacity_t_per_year", "plants"]].sum()
            first, full = totals.index[0], totals["capacity_t_per_year"].idxmax()
            plants = count(int(totals["plants"].iloc[-1]), "line" if kind == "cathode lines" else "plant")
            size = f"{tonnes(totals['capacity_t_per_year'].iloc[-1])} a year in {plants}"
            parts.append(f"{kind} from {first}, " + (f"growing to {size} by {full}" if full > first else size))
        lines.append(f"{zone}: {'; '.join(parts)}.")
    if chain.lasting:
        return [*investment.what_to_order(solution), *lines, *investment.existing(solution)]
    if idle := [zone for zone in chain.zone_names if zone not in set(table["zone"])]:
        lines.append(f"{some(idle, MOST_ZONES_TOLD)}: nothing is built.")
    return lines


def worth(findings: Findings) -> list[str]:
    study, solution = findings.study, findings.solution
    cost = f"{usd(solution.expected_cost_usd)}, discounted, over {count(study.scenarios, 'scenario')}"
    if solution.trunk:
        cost += f" and {count(len(solution.trunk.curves), 'learning curve')}"
    plants = "The new plants, with their labour and upkeep," if study.chain.lasting else "The plants"
    lines = [f"The expected cost of {study.horizon.span} is {cost}. {plants} cost {usd(solution.planning_cost_usd)}."]
    if solution.expected_cost_usd < 0:
        lines.append("A negative cost is a profit.")
    if (base := findings.no_recycling) and (saving := findings.saving_usd) is not None:
        part = f" ({abs(saving) / base.expected_cost_usd:.1%})" if base.expected_cost_usd > 0 else ""
        lines.append(f"Against no recycling, the plan {'saves' if saving >= 0 else 'loses'} {usd(abs(saving))}{part}.")
        if base.energy_mj and base.ghg_t_co2e:
            uses = f"{energy(solution.energy_mj)} of energy ({solution.energy_mj / base.energy_mj - 1:+.1%})"
            emits = f"{tonnes(solution.ghg_t_co2e)} of CO2e ({solution.ghg_t_co2e / base.ghg_t_co2e - 1:+.1%})"
            lines.append(f"It uses {uses} and emits {emits}.")
    lines += adaptive.worth(findings)
    if public_usd := findings.policy_cost_usd:
        lines.append(f"The policies {'cost' if public_usd > 0 else 'bring'} the public {usd(abs(public_usd))}.")
    if findings.cash_flows:
        lines += investment.returns(findings.cash_flows, "scenarios", bool(study.chain.existing_plants))
    return lines


def finer(result: SolutionTables | RolloutTables) -> list[str]:
    when = some(map(str, result.record.capacities.mid_period_years))
    fact = f"The plan is finer than the optimiser's: it adds capacity in {when}, inside a planning period."
    remedy = "Set horizon.period_years to give the optimiser the same freedom."
    return [f"{fact} {remedy}"] if result.record.capacities.mid_period_years else []


def proof(findings: Findings) -> str:
    solution, share = findings.solution, findings.saving_gap
    if solution.lower_bound_usd is None or solution.gap is None:
        return " ".join(["This plan was given, not optimised; only its operations are optimal.", *finer(solution)])
    if not math.isfinite(solution.gap):
        return f"{WHY_STOPPED[solution.status]} before any bound was proven, so a much better plan may exist."
    cheaper = usd(max(solution.objective_usd - solution.lower_bound_usd, 0.0))
    better, none_is = ("better", "no plan is better") if solution.record.aversion else ("cheaper", "no plan costs less")
    of_saving = f", or {100 * share:.2g}% of the saving" if share is not None and share < 1 else ""
    at_best = f"the best possible plan is at most {cheaper} {better} (gap {solution.gap:.1e}{of_saving})"
    if solution.status == "optimal" and solution.gap > NEAR_OPTIMAL:
        return f"Proven to within the gap asked for: {at_best}."
    if solution.status == "optimal":
        return f"Proven optimal: {at_best if solution.gap > NO_GAP else none_is}."
    is_too_hard = solution.status == "stalled" and (solution.record.capacities.varies or solution.record.aversion)
    why = "The search could go no further" if is_too_hard else WHY_STOPPED[solution.status]
    return f"{why}. This is the best plan found, and {at_best}."


def plan_table(solution: SolutionTables) -> list[str]:
    capacities, starts = solution.record.capacities, solution.horizon.period_starts
    if not capacities.by_year_t:
        return ["Nothing is built."]
    rows = [[f"{'Expected capacity' if capacities.varies else 'Capacity'}, tonnes a year", *map(str, starts)]]
    for zone, facility in capacities.by_year_t:
        sizes = (solution.in_service_t(zone, facility, year) for year in starts)
        rows.append([f"  {zone} {facility}", *(tonnes(size) if size else "-" for size in sizes)])
    return aligned(rows)


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]


def solution_summary(findings: Findings) -> str:
    lines = [findings.study.title, "", *plan_table(findings.solution), ""]
    if findings.adaptation:
        lines += [*adaptive.plan_lines(findings, MOST_RULES_TOLD), ""]
    elif trunk := findings.solution.trunk:
        branches = learning.tree_lines(trunk, findings.solution, MOST_BRANCHES_TOLD)
        lines += [*("  " * depth + line for depth, line in branches), ""]
    elif findings.cash_flows:
        lines += [*investment.what_to_order(findings.solution), ""]
    lines += [*worth(findings), *learning.worth(findings), proof(findings)]
    lines += findings.compliance.sentences() if findings.compliance else []
    lines += [replayed(findings.audit)] if findings.audit else []
    lines += ["", *rollout_lines(findings.rollout)] if findings.rollout else []
    lines += ["", *explanation(findings.explanation)] if findings.explanation else []
    return "\n".join(lines)


def audited(rollout: RolloutTables) -> str:
    if not rollout.audit_violations:
        return "The audit found no violation."
    first = rollout.audit.iloc[0]
    where = f"{first['check']} of {first['item']} in {first['zone']} in {first['year']}"
    return f"The audit found {count(rollout.audit_violations, 'violation')}; the first is {where}."


def replayed(audit: RolloutTables) -> str:
    which = count(audit.paths, "sampled scenario")
    if audit.record.exact:
        which = f"all {count(audit.paths, 'scenario')}, at a cost of {usd(audit.mean_cost_usd)}"
    return f"A simulation replayed {which}. {audited(audit)}"


def interval(estimate: Estimate) -> str:
    if estimate.mean == estimate.high or not math.isfinite(estimate.high):
        return usd(estimate.mean)
    return f"{usd(estimate.mean)} ± {usd(estimate.high - estimate.mean)}"


def size_of(estimate: Estimate) -> str:
    """For a sentence that gives the sign in words."""
    return interval(estimate if estimate.mean >= 0 else Estimate(-estimate.mean, -estimate.high, -estimate.low))


def rollout_lines(rollout: RolloutTables) -> list[str]:
    record = rollout.record
    cost = interval(Estimate(rollout.mean_cost_usd, *rollout.ci95_usd))
    if not record.exact and rollout.paths > 1:
        cost += " (95% confidence)"
    paths = f"{count(rollout.paths, 'path')} ({record.sampler})"
    built = f"built by {record.investor.partition('(')[0]} and " if record.investor else ""
    lines = [f"On {paths}, {built}operated by {record.operator}, the mean cost is {cost}."]
    if rollout.paths >= FEWEST_PATHS_FOR_QUANTILES:
        spread = f"from {usd(rollout.quantile_usd(0.05))} to {usd(rollout.quantile_usd(0.95))}"
        lines.append(f"Nine paths in ten cost {spread}, and the worst 5% {usd(rollout.cvar_usd())} on average.")
    saving, regret = rollout.saving_usd, rollout.regret_usd
    if math.isfinite(saving.mean):
        paying = float(record.weights @ (rollout.by_path["saving_usd"] > record.round_off_usd))
        saves = f"{'saves' if saving.mean >= 0 else 'loses'} {size_of(saving)}"
        lines.append(f"Against no recycling on the same paths it {saves}. It pays on {percent(paying)} of them.")
    if rollout.chain.lasting:
        lines += investment.returns(rollout.cash_flows, "paths", bool(rollout.chain.existing_plants))
    if abs(regret.mean) <= record.weights @ record.round_off_usd:
        lines.append("Perfect hindsight would save nothing with these plants.")
    elif math.isfinite(regret.mean):
        change = f"{size_of(regret)} {'less' if regret.mean > 0 else 'more'}"
        lines.append(f"With perfect hindsight and no friction, the same plants would cost {change}.")
    plants = rollout.utilisation
    if len(plants):
        lines.append(f"{plants['idle_t'].sum() / plants['capacity_t_per_year'].sum():.0%} of capacity stands idle.")
    if overflowing := float(record.weights @ (record.by_zone["overflow"].sum(axis=(1, 2)) > 0)):
        lines.append(f"Storage overflows on {percent(overflowing)} of paths.")
    return [*lines, *learning.on_paths(rollout), *finer(rollout), audited(rollout)]


def plans_compared(table: pd.DataFrame) -> list[str]:
    base, *others = table.itertuples()
    lines = []
    for row in others:
        extra = Estimate(row.difference_usd, row.difference_low_usd, row.difference_high_usd)
        verdict = "" if row.significant or extra.low == extra.high else ", which is within the sampling error"
        costs = f"{row.case} costs {size_of(extra)} {'more' if extra.mean >= 0 else 'less'} than {base.case}{verdict}"
        lines.append(f"{costs}. It is cheaper on {percent(row.cheaper_probability)} of paths.")
    return lines


def cases(names: list[str]) -> str:
    return listing(f'"{name}"' for name in names) if len(names) <= MOST_CASES_NAMED else count(len(names), "case")


def comparison_lines(comparison: ComparisonFindings) -> list[str]:
    failures = [f'"{name}" has no result: {reason}' for name, reason in comparison.failures.items()]
    if not comparison.solutions:
        return failures
    stopped = [
        f'"{name}": {proof(case)}' for name, case in comparison.cases.items() if case.solution.status in WHY_STOPPED
    ]
    if not adaptive.has_one_objective(comparison):
        return [*search_lines(comparison), *adaptive.trade_offs(comparison), *stopped, *failures]
    (base_name, base), *others = comparison.solutions.items()
    lines = [*search_lines(comparison), f'"{base_name}" costs {usd(base.expected_cost_usd)}.']
    if base.record.aversion:
        lines.append(f"With its risk that counts as {usd(base.objective_usd)}, and the differences count risk too.")
    differences = {name: solution.difference_from(base) for name, solution in others}
    clear = [name for name, difference in differences.items() if not difference.within_gaps]
    for name in sorted(clear, key=lambda name: -abs(differences[name].usd))[:MOST_CASES_TOLD]:
        extra = differences[name]
        low, high = sorted([abs(extra.low_usd), abs(extra.high_usd)])
        proven = f" (proven: {usd_range(low, high, start='')})" if usd(low) != usd(high) else ""
        lines.append(f'"{name}" costs {usd(abs(extra.usd))} {"more" if extra.usd > 0 else "less"}{proven}.')
    if len(clear) > MOST_CASES_TOLD:
        lines.append(f"Another {count(len(clear) - MOST_CASES_TOLD, 'case')} changed the cost by less.")
    if same := [name for name, extra in differences.items() if extra.usd == extra.low_usd == extra.high_usd == 0]:
        lines.append(f"The cost is the same for {cases(same)}.")
    if unclear := [name for name in differences if name not in clear and name not in same]:
        lines.append(f"For {cases(unclear)} the difference is within the gaps, so not even its sign is proven.")
    return lines + stopped + failures


def _returns_by_case(comparison: ComparisonFindings) -> list[str]:
    rows = [["Case", "Investment", "NPV", "IRR", "Chance of a loss", "Worst 5%"]]
    for name, case in comparison.cases.items():
        if flows := case.cash_flows:
            rate, chance = "none" if flows.irr is None else f"{flows.irr:.1%}", percent(flows.loss_probability)
            rows.append([name, usd(flows.investment_usd), usd(flows.npv_usd), rate, chance, usd(flows.downside_usd)])
    return [*aligned(rows), ""] if rows[1:] else []


def _learning_by_case(comparison: ComparisonFindings) -> list[str]:
    rows = [["Case", "Learns", "Mean capacity at the end", "Chance of a take-off"]]
    for name, case in comparison.solutions.items():
        for each in case.learning:
            built_t = case.total_in_service_t(case.chain.zone_names, each.facilities, case.horizon.last_year)
            chance = case.take_off_probability.get(each.name)
            rows.append([name, each.name, tonnes(built_t), "" if chance is None else percent(chance)])
    return [*aligned(rows), ""] if rows[1:] else []


def comparison_summary(comparison: ComparisonFindings) -> str:
    zones = list(dict.fromkeys(zone for case in comparison.solutions.values() for zone in case.chain.zone_names))
    columns = {zone: [zone] for zone in zones} if len(zones) <= MOST_ZONE_COLUMNS else {"All zones": zones}
    rows = [["Case", "Cost", "Difference", "Policy cost", "CO2e", *(f"{name}*" for name in columns)]]
    for row in comparison.table.itertuples():
        case = comparison.solutions[row.case]
        year = case.horizon.period_starts[-1]
        difference = f"~{usd(row.difference_usd)}" if row.within_gaps else usd(row.difference_usd)
        money = usd(row.expected_cost_usd), difference, usd(row.policy_cost_usd)
        sizes = (
            tonnes(case.total_in_service_t(summed, case.chain.battery_recyclers, year)) for summed in columns.values()
        )
        rows.append([row.case, *money, tonnes(row.ghg_t_co2e), *sizes])
    footnote = "* Recycling capacity a year, at the end. The table recycling_capacity has every period, and shares."
    lines = [*aligned(rows), footnote, "", *_returns_by_case(comparison), *_learning_by_case(comparison)]
    lines += comparison_lines(comparison)
    if len(comparison.solutions) == 2:
        terms = comparison.costs.groupby("term")["difference_usd"].last()
        largest = terms[terms.abs() > SMALLEST_TERM * terms.abs().max()].sort_values(key=abs, ascending=False)
        parts = [f"{term.replace('_', ' ')} {'+' if value > 0 else ''}{usd(value)}" for term, value in largest.items()]
        if parts:
            lines.append(f"By term: {listing(parts)}.")
    return "\n".join(lines)


def kinds_of_future(explanation: ExplanationTables) -> list[str]:
    return [
        f"Kind {row.cluster} (probability {percent(row.probability)}, like {row.representative}): "
        f"{row.sets_apart}. There {row.operations}."
        for row in explanation.clusters.itertuples()
    ]


def few_futures(explanation: ExplanationTables) -> str:
    extra, cost_usd = explanation.extra_cost, explanation.explained.objective_usd
    few = count(len(explanation.clusters), "scenario")
    if not math.isfinite(extra.usd):
        return f"The plan for only {few} cannot be operated in all of the others."
    part = f": {extra.usd / abs(cost_usd):.3%}" if cost_usd else ""
    planning = f"Planning for only {few}, chosen by a heuristic search,"
    return f"{planning} gives a plan that costs {extra} more on the full tree{part}."


def flexibility(explanation: ExplanationTables) -> list[str]:
    table = explanation.flexibility
    lines = []
    for row in table[table["must_adapt"]].iloc[::-1].itertuples():
        effect = f"would cost {usd(row.fixed_alone_usd)}" if math.isfinite(row.fixed_alone_usd) else "is infeasible"
        lines.append(f"Fixing {row.decisions} in advance {effect}.")
    if rigid := list(table.loc[~table["must_adapt"], "decisions"]):
        lines.append(f"Fixing {listing(rigid)} in advance would cost less than the solver's gap.")
    return lines


def explanation(explained: ExplanationTables) -> list[str]:
    return [*kinds_of_future(explained), "", few_futures(explained), "", *flexibility(explained)]
