"""Learning and its decision tree, in plain words."""

import itertools
import math
from collections.abc import Iterator

from battopt.domain import Learning, LearningCurve, SupplyChain
from battopt.domain.learning import PREMIUM
from battopt.results.accounts import Accounts
from battopt.results.decision_tree import Fork, Order
from battopt.results.findings import Findings, StudyFacts
from battopt.words import count, listing, percent, some, tonnes, usd

BASES = {"estimate": "estimates", "derived": "derived from a source", "read": "read from a source"}
MOST_CURVES_NAMED = 4  # in one sentence


def settings(study: StudyFacts) -> Iterator[tuple[str, str]]:
    """What the study says of each learning, after a label."""
    return (("learning", described(each)) for each in study.learning)


def described(learning: Learning) -> str:
    curves = learning.possible_curves
    each = some((f"{c.name} ({percent(c.probability)} likely, {_course(c)})" for c in curves), MOST_CURVES_NAMED)
    along = f"along one of {count(len(curves), 'curve')}: {each}" if curves[1:] else f"of {_course(curves[0])}"
    origin = [f"These figures are {BASES[learning.basis]}"] if learning.basis else []
    origin += [f"Source: {learning.source.rstrip('.')}"] * bool(learning.source)
    return ". ".join([f"the capacity of {learning.name} pays a yearly premium {along}", *origin])


def _course(curve: LearningCurve) -> str:
    first, last = (f"{curve.premium_usd_per_kg[end]:.3g}" for end in (0, -1))
    return f"{first} to {last} USD/kg" if first != last else f"{last} USD/kg"


def tree_lines(trunk: Fork, result: Accounts, most: int) -> list[tuple[int, str]]:
    """A sentence for each branch, after its depth. Where there are too many, the deepest are left out."""
    forks = list(trunk.with_all_below())
    told = sorted(sorted(forks, key=lambda fork: len(fork.number))[:most], key=lambda fork: fork.number)
    lines, untold = [(len(fork.number), _sentence(fork, result)) for fork in told], len(forks) - len(told)
    return lines + [(0, f"The table decision_tree has another {count(untold, 'branch', 'branches')}.")] * bool(untold)


def _sentence(fork: Fork, result: Accounts) -> str:
    learns = [name for each in result.learning for name in each.facilities]
    steps = _steps([order for order in fork.orders if order.facility in learns], result.chain)
    others = _in_sum([order for order in fork.orders if order.facility not in learns], result.chain)
    does = f"build {steps or 'no ' + 'more ' * bool(fork.number) + ' or '.join(learns)}."
    does += f" {'Also' if steps else 'Instead'}, add {others}." * bool(others)
    if not fork.number:
        return f"Whatever the curve, {does}" + " Nothing is found out in time to change the plan." * (not fork.forks)
    which = f"{some(fork.curves, MOST_CURVES_NAMED)}; {percent(fork.probability)} likely"
    return f"If by {fork.known_from} {fork.news} ({which}), {does}"


def _steps(orders: list[Order], chain: SupplyChain) -> str:
    parts = []
    for (facility, zone), own in itertools.groupby(sorted(orders, key=_place), _place):
        lasts = facility in chain.lasting
        sizes = [
            (tonnes(each.added_t_per_year if lasts else each.capacity_t_per_year), each.first_year) for each in own
        ]
        steps = listing(f"{size}{' a year' * (not number)} from {year}" for number, (size, year) in enumerate(sizes))
        parts.append(f"{facility}{f' in {zone}' * (len(chain.zones) > 1)} {'for' if lasts else 'up to'} {steps}")
    return "; ".join(parts)


def _place(order: Order) -> tuple[str, str]:
    return order.facility, order.zone


def _in_sum(orders: list[Order], chain: SupplyChain) -> str:
    added_t: dict[str, float] = {}
    for order in orders:
        kind = "cathode lines" if order.facility in chain.lines else order.facility
        added_t[kind] = added_t.get(kind, 0.0) + order.added_t_per_year
    parts = listing(f"{tonnes(t)} of {kind}" for kind, t in added_t.items())
    return f"{parts} by {orders[-1].first_year}" if orders else ""


def worth(findings: Findings) -> list[str]:
    solution, value = findings.solution, findings.value_of_learning
    if not solution.learning:
        return []
    paid_usd = solution.costs.groupby("term")["discounted_cost_usd"].sum().get(PREMIUM, 0.0)
    lines = [f"Learning premiums are {usd(paid_usd)} of the plants' cost."]
    for each, probability in _take_offs(solution):
        chance = value.take_off[each.name] if value else percent(probability)
        lines.append(f"The chance that {each.name} {_takes_off(each)} is {chance}.")
    if value is None:
        return lines
    unsure, blind = " or ".join(value.take_off), "plan that acts on nothing that it finds out"
    pilot = f"The pilot is worth {value.pilot}, against the best {blind}."
    technology = f"Never building {unsure} would cost {value.technology} more."
    mean = "Planning on the expected premiums, and again after each finding,"
    stochastic = f"{mean} would cost {value.stochastic_solution} more: the value of the stochastic solution."
    return [
        *lines,
        pilot if value.pilot.usd < math.inf else f"No {blind} was found.",
        technology if value.technology.usd < math.inf else f"No plan without {unsure} was found that meets the rules.",
        stochastic if value.stochastic_solution.usd < math.inf else f"{mean} gave no plan.",
        f"Knowing the curve from the start would save {value.perfect_information}.",
    ]


def on_paths(rollout: Accounts) -> list[str]:
    each = _take_offs(rollout)
    return [
        f"On {percent(share)} of paths, {learning.name} {_takes_off(learning).rstrip(',')}." for learning, share in each
    ]


def _take_offs(result: Accounts) -> list[tuple[Learning, float]]:
    chances = result.take_off_probability
    return [(each, chances[each.name]) for each in result.learning if each.name in chances]


def _takes_off(learning: Learning) -> str:
    return f"{'take' if learning.facilities[1:] else 'takes'} off, to {tonnes(learning.take_off_t)} a year or more,"
