"""What each kind of report says."""

import functools
import math
from collections.abc import Iterator

import pandas as pd

from battopt.report import adaptive, investment, learning, sentences
from battopt.report.html_builder import Page
from battopt.report.plots.cash_flow import draw_cash_flow
from battopt.report.plots.comparison import ComparisonPlots
from battopt.report.plots.rollout import RolloutPlots
from battopt.report.plots.solution import SharedPlots, SolutionPlots
from battopt.results.cash_flows import CashFlows
from battopt.results.comparison import TAKE_OFF, ComparisonFindings
from battopt.results.findings import Findings, Provenance, StudyFacts
from battopt.results.learning import premium_table
from battopt.results.rollout import CHECKS, RolloutTables
from battopt.results.solution import SolutionTables
from battopt.words import count, tonnes, usd_per_kg

SHARES = dict.fromkeys(("mean", "q05", "q25", "q50", "q75", "q95", "from_retired_batteries"), "{:.1%}".format)
GAPS = {"saving_gap": "{:.2%}".format}
MOST_MAPS = 10  # of planning periods on one page; `battopt map` draws any other


def solution_page(findings: Findings, provenance: Provenance | None) -> Page:
    page, solution, plot = Page(findings.study.title), findings.solution, SolutionPlots(findings.solution)
    page.section("The answer")
    if solution.trunk:
        page.outline(learning.tree_lines(solution.trunk, solution, sentences.MOST_BRANCHES_TOLD))
    elif findings.adaptation:
        page.points(adaptive.plan_lines(findings, sentences.MOST_RULES_TOLD))
    else:
        page.points(sentences.what_to_build(solution))
    page.say(*(" ".join(lines) for lines in (sentences.worth(findings), learning.worth(findings)) if lines))
    page.say(sentences.proof(findings))
    if findings.adaptation:
        page.section(
            "The rules",
            "Each rule sums up the nodes that meet its condition. Where they differ, it gives their mean and range.",
        )
        rules = findings.adaptation.rules.astype({"order_year": object}).fillna({"order_year": "now"})
        page.table(rules, "All rules. The capacity is a total, or for plants that last an addition")
        page.figure(plot.tree, "What is ordered on each branch of the tree, and the year for which.", "tree.png")
        page.table(solution.capacity.query("added_t_per_year > 0"), "Each node's orders")
    if findings.study.learning:
        _learning(page, solution)
    _plan(page, solution, attach=True)
    if findings.cash_flows:
        page.section("The investment")
        _cash_flows(page, findings.cash_flows, "scenarios")

    page.section("Material flows")
    page.figure(plot.flows, "Expected tonnes over the whole horizon. Powder that is bought new is not shown.")
    lanes = solution.transport.groupby(["origin", "destination", "cargo"], as_index=False)["mass_t"].sum()
    page.table(lanes.sort_values("mass_t", ascending=False), "Expected transport over the whole horizon")
    page.section("Costs")
    caption = "Expected cost by term. Income is negative. Other materials are those that recycling cannot replace."
    page.figure(plot.costs, caption)
    page.section("Impacts")
    caption = "Expected impacts of all that is bought, burnt and shipped, upstream included. Cell assembly is left out."
    page.figure(plot.impacts, caption)
    if _needs_powder(solution):
        page.section("Recycling potential")
        caption = "How the share of cathode powder that is not bought new varies across scenarios."
        page.figure(plot.recycling_potential, caption)
        page.table(solution.recycling_potential, "Its mean and quantiles in each planning period", SHARES)
    if compliance := findings.compliance:
        page.section("Recycled content", *compliance.sentences())
        page.table(compliance.table, "Expected requirement, shortfall and certificate price")
    if explained := findings.explanation:
        page.section("Why this plan", "Scenarios are grouped by how the chain is run in them.")
        page.points(sentences.kinds_of_future(explained))
        page.say(sentences.few_futures(explained))
        page.points(sentences.flexibility(explained))
        page.table(explained.flexibility, "The cost of fixing decisions in advance, in those few scenarios")
    if findings.rollout:
        page.section("Out of sample", " ".join(sentences.rollout_lines(findings.rollout)))
        if findings.rollout.record.investor:
            page.figure(RolloutPlots(findings.rollout).fan, "The capacity that was built on these paths.")
        _how_it_fares(page, findings.rollout)
    _audit(page, findings.audit, findings.rollout)
    page.section("Proof of optimality", sentences.proof(findings))
    if solution.lower_bound_usd is not None:
        caveat = "Many plans lie within the gap, and they can differ widely."
        page.say(f"The bound holds for every plan on the whole tree. {caveat}")
        page.figure(plot.convergence, "The best cost and the lower bound after each pass over the scenarios.")
    _assumptions(page, findings.study, provenance)
    return page


def rollout_page(
    rollout: RolloutTables, study: StudyFacts, provenance: Provenance | None, rivals: pd.DataFrame | None
) -> Page:
    page = Page(study.title)
    page.section("The answer", *sentences.rollout_lines(rollout))
    if rivals is not None:
        page.section("On the same paths", f"The rest of this page is about {rivals['case'].iloc[0]}.")
        page.points(sentences.plans_compared(rivals))
        page.table(rivals, "Each one's cost, and its difference from the first with a 95% interval")
    _plan(page, rollout)
    page.section("How it fares")
    _how_it_fares(page, rollout)
    _audit(page, None, rollout)
    _assumptions(page, study, provenance)
    return page


def comparison_page(comparison: ComparisonFindings, provenance: Provenance | None) -> Page:
    first = next(iter(comparison.cases.values()), None)
    page = Page(f"{count(len(comparison.solutions), 'case')} compared" + (f": {first.study.title}" if first else ""))
    page.section("The answer")
    page.points(sentences.comparison_lines(comparison))
    if first is None:
        return page
    plot = ComparisonPlots(comparison)
    table = comparison.tables()["comparison"]
    varied = comparison.varied
    if goal := comparison.goal:
        page.figure(plot.search, "Each point is the optimum at one value. Plans within the gap can differ in it.")
        page.table(table[list(dict.fromkeys(["case", goal.measure, "policy_cost_usd"]))], "The values that were tried")
    page.section("Cost")
    if varied == ["figure", "change"]:
        page.figure(plot.tornado, "Whiskers show what the gaps leave open.")
    elif not adaptive.has_one_objective(comparison):
        if varied == ["risk.weight"]:
            page.figure(plot.risk_frontier, "Each point is the optimum at one weight on the worst futures.")
        page.table(
            table[["case", "saving_usd", "worst_saving_usd", "objective_usd"]], "Savings on average and at worst"
        )
    else:
        if varied == ["zone", "instrument", "level"]:
            page.figure(plot.policy_frontier, "What each instrument buys.")
        elif varied == ["usd_per_t_co2e"]:
            page.figure(plot.emissions_frontier, "Each point is the optimum at one carbon price.")
        elif varied:
            page.figure(plot.sweep, "The band below each line reaches down to the proven bound.")
        page.figure(plot.differences, "Whiskers show what the gaps leave open. A pale bar's sign is not proven.")
    costs = ["expected_cost_usd", "difference_usd", "difference_low_usd", "difference_high_usd"]
    ranges = [*costs, "within_gaps"] if adaptive.has_one_objective(comparison) else costs[:2]
    page.table(table[["case", *ranges, "status", "saving_gap"]], "Costs and what is proven of them", GAPS)
    if "npv_usd" in table:
        returns = ["investment_usd", "npv_usd", "irr", "loss_probability", "downside_usd"]
        page.table(table[["case", *returns]], "The new plants' returns. The downside is the mean NPV of the worst 5%")
    page.section("Capacity and impacts")
    page.figure(plot.capacity, "Plans within the gap can differ widely, so read small changes with care.")
    effects = ["saving_usd", "policy_cost_usd", "energy_mj", "ghg_t_co2e", "recycling_potential"]
    effects += [column for column in table if column.endswith(TAKE_OFF)]
    page.table(table[["case", *effects]], "Saving against no recycling, cost to the public, and impacts")
    page.table(comparison.costs, "Cost by term")
    _assumptions(page, first.study, provenance, "Assumptions of the first case")
    return page


def _learning(page: Page, solution: SolutionTables) -> None:
    plot, described = SolutionPlots(solution), map(learning.described, solution.learning)
    page.section("Learning", *(f"{words[0].upper()}{words[1:]}." for words in described))
    if solution.trunk:
        caption = "The decision tree. A branch begins once a full tranche has shown its premium."
        page.figure(plot.tree, caption, "tree.png")
        table = solution.trunk.to_frame().drop(columns="news").astype({"known_from": object, "first_year": object})
        page.table(table.fillna({"known_from": "", "first_year": ""}), "All that each branch orders")
    page.figure(plot.curves, "What each tranche of capacity pays, on top of the plants' ordinary cost.")
    is_estimate = any(each.basis == "estimate" for each in solution.learning)
    table = premium_table(solution.learning).rename(columns={"premium_usd_per_kg": "premium"})
    caption = "The premium in each year" + ", which rests on estimates" * is_estimate
    page.table(table, caption, {"premium": usd_per_kg}, is_estimate)


def _plan(page: Page, result: SolutionTables | RolloutTables, attach: bool = False) -> None:
    page.section("The plan")
    plot, starts = SharedPlots(result), result.horizon.period_starts
    mean = "mean " if result.record.capacities.varies else ""
    if mean:
        page.figure(plot.fan, "How the capacity in service varies across futures.")
    else:
        page.table(result.plants.drop(columns="plant"), "The new plants, the first to be ordered first")
    if any(zone.coordinates for zone in result.chain.zones):
        for period in reversed(result.horizon.periods[-MOST_MAPS:]):
            is_last, when = period.start == starts[-1], f"{period[0]}-{period[-1]}" if period[1:] else period[0]
            draw = functools.partial(plot.map, year=period.start)
            page.figure(
                draw, f"Sites, {mean}sizes and mean flows in {when}.", "map.png" * (attach and is_last), not is_last
            )
    caption = f"{mean}capacity in service in the planning period that starts in each year.".capitalize()
    page.figure(plot.capacity, caption, "capacity.png" * attach)
    if places := list(result.record.capacities.by_year_t):
        rows = [(*place, *(result.in_service_t(*place, year) or math.nan for year in starts)) for place in places]
        wide = pd.DataFrame(rows, columns=["zone", "facility", *map(str, starts)])
        page.table(wide, f"{mean}capacity in tonnes a year".capitalize(), dict.fromkeys(wide.columns[2:], tonnes))


def _cash_flows(page: Page, cash_flows: CashFlows, futures: str) -> None:
    caption = f"What the new plants add to the cash flow, before tax, and how their NPV varies across {futures}."
    page.figure(functools.partial(draw_cash_flow, cash_flows), caption)
    page.table(cash_flows.expected, "Expected cash flow by year")


def _how_it_fares(page: Page, rollout: RolloutTables) -> None:
    plot = RolloutPlots(rollout)
    page.figure(plot.cost_distribution, "The cost of each path, and its saving against no recycling on that path.")
    if rollout.chain.lasting:
        _cash_flows(page, rollout.cash_flows, "paths")
    page.figure(plot.utilisation, "Use of capacity: the median, and the central 50% and 90% of paths.")
    if any(zone.storage_limit_t != 0 for zone in rollout.chain.zones) or rollout.record.rounds > 1:
        page.figure(plot.stocks, "Stocks at the end of each year, with the same bands.")
    if not _needs_powder(rollout):
        return
    page.figure(functools.partial(plot.recycling_potential, cumulative=True), "Recycling potential across paths.")
    table = rollout.recycling_potential[["first_year", "mean", "q05", "q95", "from_retired_batteries"]]
    caption = "Recycling potential, and the share of powder that truly comes from retired batteries"
    page.table(table, caption, SHARES)


def _needs_powder(result: SolutionTables | RolloutTables) -> bool:
    """A recycler that makes no batteries has no recycling potential."""
    return bool(result.cathode_supply["needed_t"].any())


def _limits(study: StudyFacts) -> Iterator[str]:
    chain = study.chain
    if chain.lines:
        yield (
            "Cathode powder made on the chain's own lines counts towards recycling potential "
            "even when its precursors were bought."
        )
    if any(zone.storage_limit_t is None for zone in chain.zones):
        yield "Unless a policy or a zone says otherwise, retired batteries wait in stock for ever at no cost."
    yield "On the tree, the operator knows a whole stage ahead, and the price level for the whole horizon."
    if any(len(each.possible_curves) > 1 for each in study.learning):
        yield "On the tree, only capacity waits for what a pilot shows. The operator knows which curve is true."
    if len(chain.lasting) < len(chain.facilities):
        yield "Capacity may be regrouped among plants in each planning period, and costs nothing after the horizon."
    if chain.lasting:
        alike = "" if study.investment.adapts or study.learning else "are the same in every future, and "
        yield f"Plants that last {alike}never close early. Cash flows are before tax."
    else:
        yield investment.NO_IRR


def _audit(page: Page, replay: RolloutTables | None, rollout: RolloutTables | None) -> None:
    if not replay and not rollout:
        return
    page.section("Audit")
    if replay:
        page.say(sentences.replayed(replay))
    scope = "Comparisons with the optimiser apply where its own decisions are replayed without friction."
    page.say(f"The simulation keeps its own books, from the recipes and prices. {scope}")
    violations = pd.concat([run.audit for run in (replay, rollout) if run])
    found = violations["check"].value_counts()
    rows = [(check.replace("_", " "), rule, int(found.get(check, 0))) for check, rule in CHECKS.items()]
    checks = pd.DataFrame(rows, columns=["check", "what must hold", "violations"])
    page.table(checks, "Checks in every zone, year and path")
    page.table(violations, "Violations")


def _assumptions(page: Page, study: StudyFacts, provenance: Provenance | None, heading: str = "Assumptions") -> None:
    page.section(heading)
    policies = [f"Policy: {policy}." for policy in study.policies]
    frictions = [f"Friction: {friction}." for friction in study.frictions]
    scope = f"{sentences.years(study)}, with {count(study.scenarios, 'scenario')}."
    form = "1 / (1 + r)" if study.horizon.discounting == "finance" else "(1 - r)"
    rates = (
        f"Costs are discounted by {study.horizon.discount_rate:.1%} a year, by the factor {form}. "
        "A year in stock costs "
        f"{study.chain.holding_rate:.0%} of a material's value, and a sale brings {study.chain.resale_rate:.0%} of it."
    )
    choices = [
        f"{label.capitalize()}: {words}." for label, words in (*adaptive.settings(study), *learning.settings(study))
    ]
    prices = [f"Metal prices: {study.prices}."] * bool(study.prices)
    page.points([scope, rates, *prices, *choices, *policies, *frictions, *_limits(study)])
    if not provenance:
        page.say("The study was built in Python, so its figures carry no sources.")
        return
    if provenance.warnings:
        page.say("Warnings about the input:")
        page.points(provenance.warnings)
    page.table(provenance.settings, "Settings")
    if provenance.data_set == "paper":
        origin = "The data reconstruct those of Brun and Sun from the sources that they cite"
        page.say(f"{origin}; they are not the authors' own.")
    table = provenance.tables
    guessed = table[table["estimates"] > 0]
    page.table(guessed, "Data that hold estimates: judgment or recollection, not published figures", tinted=True)
    page.table(table.drop(guessed.index), "The other data")
