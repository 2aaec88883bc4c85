"""Units as planners write them, such as kt/yr, $/t or USD m, and the factors between them.

Sizes are fractions, so that 9,500 $/t is 9.5 USD/kg to the last bit.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import attrs

from battopt.errors import InputError

remembered = functools.lru_cache(maxsize=4096)  # texts recur from row to row, but a file may hold millions


@attrs.frozen
class Unit:
    """So many of a product of base units, each with its power."""

    size: Fraction = Fraction(1)
    powers: frozenset[tuple[str, int]] = frozenset()

    def __mul__(self, other: Unit) -> Unit:
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Unit(self.size * other.size, frozenset(pair for pair in powers.items() if pair[1]))

    def __truediv__(self, other: Unit) -> Unit:
        return self * Unit(1 / other.size, frozenset((base, -power) for base, power in other.powers))

    def power(self, base: str) -> int:
        return dict(self.powers).get(base, 0)


def _unit(size: float | str, **powers: int) -> Unit:
    return Unit(Fraction(str(size)), frozenset(powers.items()))


DOLLAR, PER_YEAR, ONE_KG_PER_KWH = _unit(1, USD=1), _unit(1, yr=-1), _unit("5/18", kg=1, MJ=-1)
COUNT, SHARE, RATIO = _unit(1, count=1), _unit(1, share=1), _unit(1, ratio=1)  # of cars, of a whole, and kg/kg
_WORDS = {
    "mg": _unit("1e-6", kg=1),
    "g gram grams": _unit("0.001", kg=1),
    "kg kgs kilo kilos kilogram kilograms": _unit(1, kg=1),
    "lb lbs": _unit("0.45359237", kg=1),
    "t tonne tonnes ton tons metricton 吨": _unit(1000, kg=1),
    "shortton": _unit("907.2", kg=1),
    "kt kton ktons ktonne ktonnes kilotonne kilotonnes kiloton kilotons": _unit(10**6, kg=1),
    "Mt megatonne megatonnes": _unit(10**9, kg=1),
    "tpa tpy": _unit(1000, kg=1, yr=-1),
    "ktpa ktpy kta": _unit(10**6, kg=1, yr=-1),
    "Mtpa Mtpy": _unit(10**9, kg=1, yr=-1),
    "mt mtpa mtpy": _unit(1, mt=1),  # metric tons in America, and megatonnes elsewhere
    "yr yrs y year years annum 年": _unit(1, yr=1),
    "month months": _unit("1/12", yr=1),
    "pa annual annually yearly": PER_YEAR,
    # How many days or hours a plant runs in a year is not ours to assume.
    "d day days": _unit(1, day=1),
    "tpd": _unit(1000, kg=1, day=-1),
    "h hr hour hours": _unit(1, h=1),
    "$ usd dollar dollars": DOLLAR,
    "¢ ct cent cents": _unit("0.01", USD=1),
    "kusd": _unit(10**3, USD=1),
    "musd usdm": _unit(10**6, USD=1),
    "€ £ ¥ ₩ ₹ 元 eur euro euros meur gbp cny rmb yuan jpy yen krw won cad aud chf inr sek nok": _unit(1, foreign=1),
    "a$ au$ c$ ca$ nz$ hk$ s$ r$ mx$": _unit(1, foreign=1),
    "mj": _unit(1, MJ=1),
    "gj": _unit(1000, MJ=1),
    "wh": _unit("0.0036", MJ=1),
    "kwh": _unit("3.6", MJ=1),
    "mwh": _unit(3600, MJ=1),
    "gwh": _unit(3_600_000, MJ=1),
    "twh": _unit(3_600_000_000, MJ=1),
    "mmbtu": _unit(1055, MJ=1),
    "therm therms": _unit("105.5", MJ=1),
    "gal gallon gallons": _unit(1, gal=1),
    "l litre litres liter liters": _unit("10000/37854", gal=1),
    "m3": _unit("10000000/37854", gal=1),
    "km kilometre kilometres kilometer kilometers": _unit(1, km=1),
    "mi mile miles": _unit("1.609344", km=1),
    "nmi nauticalmile": _unit("1.852", km=1),
    "tkm": _unit(1000, kg=1, km=1),
    "degnorth": _unit(1, north=1),
    "degsouth": _unit(-1, north=1),
    "degeast": _unit(1, east=1),
    "degwest": _unit(-1, east=1),
    "deg degree degrees": Unit(),
    "% percent pct percentage": _unit("0.01", share=1),
    "fraction": SHARE,
    "k thousand thousands tsd": _unit(10**3),
    "tenthousand 万": _unit(10**4),
    "万吨": _unit(10**7, kg=1),
    "m mn mm mio mln million millions": _unit(10**6),
    "b bn billion billions": _unit(10**9),
    "vehicle vehicles car cars evs units number stock sales battery batteries cell cells packs": COUNT,
    "co2 co2e co2eq eq input feed powder": Unit(),  # what is weighed
}
UNIT_WORDS = {word: unit for words, unit in _WORDS.items() for word in words.split()}
PER, FILLERS = ("/", "per"), ("in", "of", "real", "nominal")
_REWRITTEN = (
    (r"\bUS ?\$|\$ ?US\b|\bU\.?S\.? dollars?", "$"),
    (r"\b(19|20)\d\d ?(USD|\$)|(USD|\$) ?(19|20)\d\d\b", "$"),  # the year of the prices changes no unit
    (r"(?<=real) (19|20)\d\d\b", ""),
    (r"^(x ?)?10[,. ]?000\b(?=.)", " tenthousand "),
    (r"(?<![\d.,])(\bx ?1[,. ]?|\b1[,. ]?|['’]|\b)000'?s?\b|\b10\^3\b", " thousand "),
    (r"\b(kg|[kM]?t|tonnes?|lb) (of )?(contained metal|contained|metal|Li|Co|Ni|Mn|Cu|Pt)(?=$|/| per )", r"\1"),
    (r"\bUS (?=cents?\b)", ""),
    (r"\bc(?=/)", "cents"),
    (r"\bmetric[ _]ton(ne)?s?\b", "metricton"),
    (r"\bshort[ _]tons?\b", "shortton"),
    (r"\bnautical[ _]miles?\b", "nauticalmile"),
    (r"\bp\. ?a\b\.?|(/ ?a|\ba year)\b", " pa "),
    (r"\b(k?g|t)(?=CO2)", r"\1 "),
    (r"\bper cent\b", "%"),
    (r"\bdecimal degrees\b", "degrees"),
    *((rf"(°|\bdeg(rees?)?) ?({way[0]}|{way})\b", f" deg{way}") for way in ("north", "south", "east", "west")),
    ("°", " deg "),
)


@remembered
def words_of(text: str) -> tuple[str, ...]:
    """The words and signs of a heading or a unit."""
    text = unicodedata.normalize("NFKC", text).replace("_", " ").strip()
    for pattern, plain in _REWRITTEN:
        text = re.sub(pattern, plain, text, flags=re.IGNORECASE)
    return tuple(re.findall(r"(?:AU?|CA?|NZ|HK|S|R|MX)\$|[^\W_]+|[$€£¥₩₹¢%/]", text))


def unit_of(words: Sequence[str]) -> Unit | None:
    """None if a word is no part of a unit. All that follows the first "per" divides."""
    above: list[Unit] = []
    below: list[Unit] = []
    side = above
    for word in words:
        named = UNIT_WORDS.get(word) or UNIT_WORDS.get(word.casefold())
        if word.casefold() in PER:
            side = below
        elif word.casefold() == "mt" and side is below:  # nothing is priced by the megatonne
            below.append(UNIT_WORDS["t"])
        elif named is PER_YEAR:
            above.append(named)
        elif named is COUNT and any(other is COUNT or other.power("kg") or other.power("MJ") for other in side):
            continue  # tonnes of batteries are tonnes
        elif named is not None:
            side.append(named)
        elif word.casefold() not in FILLERS:
            return None
    if below and not below[-1].powers and below[-1].size != 1:  # in t/m, the m is no million
        return None
    unit = math.prod(above, start=Unit()) / math.prod(below, start=Unit())
    if below and not unit.powers:
        return unit * RATIO
    return unit if above or below else None


@remembered
def parse_unit(text: str) -> Unit | None:
    return unit_of(words_of(text))


def as_unit(text: str) -> Unit:
    """That of a plain number, if the text names none."""
    return parse_unit(text) or Unit()


def is_partial(given: Unit, wanted: Unit) -> bool:
    """Whether it says no more than "thousands" or "dollars", and leaves the rest to the column."""
    return not given.powers or (given.powers == DOLLAR.powers and wanted.power("USD") == 1)


def factor(given: Unit, wanted: Unit, kg_per_kwh: Fraction | None = None) -> Fraction | None:
    """What turns a figure in one unit into the other, or None if they measure different things."""
    if is_partial(given, wanted):
        # A distance in m is not in millions, and nor is a share or an exponent.
        if wanted in (UNIT_WORDS["km"], SHARE, RATIO, Unit()):
            return None
        return given.size if given.size == 1 or wanted.power("kg") >= 0 else None  # nor is a price per kg
    if given == SHARE and wanted == RATIO:
        return Fraction(1)
    unsaid = [Unit()]
    if wanted.power("yr") == -1:  # 10 kt is a year's
        unsaid.append(PER_YEAR)
    if wanted.power("USD") == 1:  # a price "per tonne" is in dollars
        unsaid.append(DOLLAR)
    if wanted == SHARE:  # kg/kg, and % a year
        unsaid += [SHARE / RATIO, Unit() / PER_YEAR]
    if wanted.powers == {("kg", 1)}:  # kg per vehicle
        unsaid.append(COUNT)
    if kg_per_kwh and wanted.powers == {("kg", 1), ("yr", -1)}:
        unsaid += [Unit(kg_per_kwh) * ONE_KG_PER_KWH * implied for implied in unsaid]
    ratios = (given * implied / wanted for implied in unsaid)
    return next((ratio.size for ratio in ratios if not ratio.powers), None)


@remembered
def conversion(given: str, wanted: str, kg_per_kwh: Fraction | None = None) -> Fraction:
    """`factor` for units as they are written, or an error that says what to do."""
    unit, target = parse_unit(given), as_unit(wanted)
    asked = f"give the figure in {wanted}" if wanted else "give the plain figure"
    if unit is None:
        raise InputError(f"{given!r:.60} is no unit that battopt knows; {asked}")
    if (found := factor(unit, target, kg_per_kwh)) is not None:
        return found
    if unit.power("foreign"):
        raise InputError(f"{given!r} is another currency, and battopt has no exchange rates; {asked}")
    if unit.power("mt"):
        raise InputError(f"{given!r} could mean metric tons or megatonnes; write t or Mt")
    if unit.power("share"):
        raise InputError(f"is a percentage, but this column is no share; {asked}")
    if factor(unit, target, Fraction(1)):
        raise InputError(f"{given!r} measures energy, not mass; add a column kg_per_kwh, or {asked}")
    raise InputError(f"{given!r} does not convert to {wanted or 'a plain figure'}; {asked}")


def times(value: float, ratio: Fraction | int) -> float:
    return value if ratio == 1 else float(Fraction(repr(value)) * ratio)
