"""The names and ISO 3166 codes by which people write a country. Only a whole name counts, never a similar one."""

import functools
import re
import unicodedata

import iso3166

# By ISO code: what the standard's own names do not cover. The European Union has no code of three letters.
COMMON_NAMES = {
    "USA": "United States",
    "GBR": "United Kingdom, UK, Great Britain, Britain",
    "CHN": "People's Republic of China, PRC, PR China, Mainland China",
    "KOR": "Korea, South Korea, S Korea, Republic of Korea, Korea Rep",
    "PRK": "North Korea",
    "COD": "DR Congo, DRC, Democratic Republic of the Congo, Democratic Republic of Congo, Congo Kinshasa",
    "COG": "Republic of the Congo, Congo Brazzaville",
    "TWN": "Taiwan, Chinese Taipei",
    "EU": "EU, EU27, European Union",
}
COMMON_NAMES |= {"RUS": "Russia", "TUR": "Turkey", "CZE": "Czech Republic", "NLD": "Holland", "SVK": "Slovak Republic"}
COMMON_NAMES |= {"ARE": "UAE", "CIV": "Ivory Coast", "BOL": "Bolivia", "BRN": "Brunei", "IRN": "Iran", "LAO": "Laos"}
COMMON_NAMES |= {"MDA": "Moldova", "PSE": "Palestine", "SYR": "Syria", "TZA": "Tanzania", "VEN": "Venezuela"}
TWO_MEANINGS = "Congo", "NA", "SA"  # two countries; North America or Namibia; South Africa or Saudi Arabia


def _letters(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).casefold().strip().removeprefix("the ")
    return re.sub(r"[\W_]+", "", plain.replace("&", "and"))


@functools.cache
def _codes() -> dict[str, str]:
    codes = {_letters(name): c.alpha3 for c in iso3166.countries for name in (c.name, c.alpha2, c.alpha3)}
    codes |= {_letters(name): code for code, names in COMMON_NAMES.items() for name in names.split(",")}
    return {name: code for name, code in codes.items() if name not in map(_letters, TWO_MEANINGS)}


def country_of(name: object) -> str | None:
    """The code of the country that a name means, if it means one."""
    return _codes().get(_letters(str(name)))
