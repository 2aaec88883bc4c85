"""Minimum shares of recycled metal in new batteries, and the chain of custody that proves them."""

import csv
import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from typing import Literal, NamedTuple, Self

import attrs

from battopt.domain import Amount, Flow, Horizon, LedgerYear, ModelYear, NonNegative, Policy, Share, SupplyChain, Year
from battopt.domain.flows import CLAIMS
from battopt.domain.year import KG_PER_T
from battopt.errors import unknowns
from battopt.levers.base import JointLever

RETENTION_DIGITS = 2  # lines that agree to so many count as one, at their lowest share, which keeps the model small
TARGET_ROW = "content_target"  # the constraint whose dual is the price of a certificate

Targets = Mapping[str, Mapping[int, Share]]  # by metal, then by the year from which a share holds


@functools.cache
def built_in_targets() -> dict[str, dict[str, dict[int, float]]]:
    targets: dict[str, dict[str, dict[int, float]]] = {}
    text = resources.files("battopt").joinpath("data/content_targets.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(text.splitlines()):
        targets.setdefault(row["targets"], {}).setdefault(row["metal"], {})[int(row["year"])] = float(row["share"])
    return targets


def metal_in(year: Year, metal: str, kind: str, zone: str, via: str | None = None) -> Amount:
    """The tonnes of a metal in one kind of flow of cathode powder."""
    shares = {powder: year.chain.metal_share(powder, metal) for powder in year.chain.powders}
    return sum(share * year.total(kind, zone, powder, via) for powder, share in shares.items() if share)


def metal_kept_t(year: Year, metal: str, zone: str) -> Amount:
    """Metal in the powder that was recovered and not sold."""
    return metal_in(year, metal, "recovered", zone) - metal_in(year, metal, "sold", zone)


def recycled_feed_t(year: Year, metal: str, zone: str) -> Amount:
    """Metal from retired batteries that conversion hands to the zone's cathode lines."""
    chain, total = year.chain, 0.0
    for conversion in chain.usable_conversions:
        fed = chain.metal_kg({name: kg for name, kg in conversion.feed.items() if name not in chain.powders}, metal)
        share = min(fed, chain.metal_share(conversion.product, metal))
        total += share * year.total("converted", zone, conversion.product) if share else 0.0
    return total


def lines_by_retention(chain: SupplyChain, metal: str) -> dict[float, list[str]]:
    """Lines by the share of their precursors' metal that reaches the powder, highest first."""
    alike: dict[float, dict[str, float]] = defaultdict(dict)
    for name, line in chain.lines.items():
        fed, kept = chain.metal_kg(line.precursors, metal), chain.metal_share(line.powder, metal)
        if fed and kept:
            retention = min(kept / fed, 1.0)
            alike[round(retention, RETENTION_DIGITS)][name] = retention
    return {min(alike[key].values()): list(alike[key]) for key in sorted(alike, reverse=True)}


@attrs.frozen(kw_only=True, repr=False)
class RecycledContent(JointLever):
    """A share of each metal in the cathodes of a zone's new batteries must come from retired ones.

    `targets` is "eu-2023", or shares by metal and by the year from which they hold. Each kg short costs
    `penalty_usd_per_kg`. Under `mass_balance` only claims that came with powder count. Under
    `book_and_claim` recycled metal put into batteries in any zone can be counted instead, once.

    Of two, each holds under its own custody, and a kg short pays once: the highest penalty of those that it misses.

        claims counted + shortfall under this rule and the dearer ones >= target * metal in new cathodes
        claims[t] = claims[t-1] + metal in recovered powder kept + earned on lines + in - out - counted - lapsed
        cost = penalty_usd_per_kg * kg of shortfall

    >>> rule = RecycledContent("Home", targets={"Co": {2030: 0.8}}, penalty_usd_per_kg=1)
    >>> workshop.mass_t("content_required", rule), workshop.mass_t("content_shortfall", rule)  # 10 t are recovered
    (20, 10)
    """

    kind = "recycled_content"
    targets: str | Mapping[str, Mapping[int | str, Share]]
    custody: Literal["mass_balance", "book_and_claim"] = "mass_balance"
    penalty_usd_per_kg: NonNegative

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if isinstance(self.targets, str):
            yield from unknowns("set of targets", [self.targets], built_in_targets())
        else:
            years = (year for shares in self.targets.values() for year in shares)
            yield from (f"targets: {year!r} is not a year" for year in years if not str(year).isdecimal())

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from super().faults_in(chain, horizon)
        traced = [m for m in chain.metals if any(m in chain.material(p).metal_content for p in chain.powders)]
        yield from unknowns("cathode metal", self.shares, traced)

    @property
    def shares(self) -> Targets:
        if isinstance(self.targets, str):
            return built_in_targets()[self.targets]
        return {metal: {int(year): share for year, share in shares.items()} for metal, shares in self.targets.items()}

    def targets_in(self, year: int) -> dict[str, float]:
        """The shares above 0 that hold in a year."""
        latest = {}
        for metal, by_year in self.shares.items():
            if begun := [start for start in by_year if start <= year]:
                latest[metal] = by_year[max(begun)]
        return {metal: share for metal, share in latest.items() if share and self.covers(year)}

    def prepare(self, year: ModelYear) -> None:
        if self is content_rules(year.policies)[0] and "claims_held" not in year.flows:
            for metal in traced_metals(year.policies):
                _add_custody(year, metal)

    @classmethod
    def add_jointly(cls, levers: Sequence[Self], year: Year, zone: str) -> None:
        assert isinstance(year, ModelYear)  # the ledger has `settle_jointly`
        for metal, obligations in _obligations(levers, year, zone).items():
            for part, (required_t, counted_t, usd_per_t) in enumerate(obligations):
                more = year.decision(Flow("content_shortfall", zone, metal, f"part {part}" if part else ""))
                year.record("content_shortfall", zone, metal, tonnes=more)
                year.charge("content_penalty", zone, usd_per_t * more)
                short = year.total("content_shortfall", zone, metal)
                year.constrain(TARGET_ROW, (zone, metal), counted_t + short, at_least=required_t)

    @classmethod
    def settle_jointly(cls, levers: Sequence[Self], books: LedgerYear, zone: str) -> None:
        for metal, obligations in _obligations(levers, books, zone).items():
            for required_t, counted_t, usd_per_t in obligations:
                more = max(required_t - counted_t - books.total("content_shortfall", zone, metal), 0.0)
                books.record("content_shortfall", zone, metal, tonnes=more)
                books.charge("content_penalty", zone, usd_per_t * more)


class Obligation(NamedTuple):
    """What one rule asks of one metal in a zone and year, and the claims that it accepts."""

    required_t: Amount
    counted_t: Amount
    penalty_usd_per_t: float


def _obligations(rules: Sequence[RecycledContent], year: Year, zone: str) -> dict[str, list[Obligation]]:
    """By metal, the highest penalty first. It records the highest target as what is required."""
    targets = defaultdict(list)
    for rule in sorted(rules, key=lambda rule: -rule.penalty_usd_per_kg):
        for metal, share in rule.targets_in(year.number).items():
            targets[metal].append((share, rule))
    obligations = defaultdict(list)
    for metal, asked in targets.items():
        needed = metal_in(year, metal, "cathode_needed", zone)
        year.record("content_required", zone, metal, tonnes=max(share for share, _ in asked) * needed)
        for share, rule in asked:
            counted = year.total("claims_counted", zone if rule.custody == "mass_balance" else None, metal, via=zone)
            obligations[metal].append(Obligation(share * needed, counted, KG_PER_T * rule.penalty_usd_per_kg))
    return obligations


def content_rules(policies: Sequence[Policy]) -> list[RecycledContent]:
    return [policy for policy in policies if isinstance(policy, RecycledContent)]


def traced_metals(policies: Sequence[Policy]) -> list[str]:
    shares = (item for rule in content_rules(policies) for item in rule.shares.items())
    return list(dict.fromkeys(metal for metal, by_year in shares if any(by_year.values())))


def claimants(policies: Sequence[Policy], chain: SupplyChain, year: int, metal: str, source: str) -> list[str]:
    """The zones that may count recycled metal put into batteries in `source`."""
    rules = (rule for rule in content_rules(policies) if metal in rule.targets_in(year))
    zones = (zone for rule in rules for zone in rule.zones(chain) if zone == source or rule.custody == "book_and_claim")
    return list(dict.fromkeys(zones))


def _add_custody(year: ModelYear, metal: str) -> None:
    """Each zone's account. Claims are held, shipped and counted only with powder that holds as much metal."""
    chain = year.chain
    for zone in chain.zone_names:
        place = zone, metal
        held = year.carry(CLAIMS, *place)
        year.constrain("claims_within_stock", place, held, at_most=metal_in(year, metal, "material_stock", zone))
        year.change_stock(Flow(CLAIMS, *place), metal_kept_t(year, metal, zone))
        year.decide("claims_lapsed", *place)
        fed: Amount = 0.0
        for retention, lines in lines_by_retention(chain, metal).items():
            earned = year.decide("claims_earned", *place, lines[0])
            made = sum(metal_in(year, metal, "cathode_output", zone, line) for line in lines)
            year.constrain("claims_within_output", (*place, lines[0]), earned, at_most=made)
            fed = fed + earned / retention
        year.constrain("claims_within_feed", place, fed, at_most=recycled_feed_t(year, metal, zone))
        if zones := claimants(year.policies, chain, year.number, metal, zone):
            counted = sum(year.decide("claims_counted", *place, claimant) for claimant in zones)
            year.constrain("claims_within_use", place, counted, at_most=metal_in(year, metal, "cathode_reused", zone))
    for lane in chain.lanes:
        shipped = year.decide("claims_shipped", lane.origin, metal, lane.destination)
        carried = metal_in(year, metal, "shipped_materials", lane.origin, lane.destination)
        year.constrain("claims_within_cargo", (lane.origin, metal, lane.destination), shipped, at_most=carried)
