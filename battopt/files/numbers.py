"""Numbers as people write them. `1,250` is read only when the file shows which mark is the decimal one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_GAPS = re.compile(r"[\s'’ʼ`]")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    marks = f"[{thousands} ]"
    whole = (
        rf"(?:\d+|[1-9]\d{{0,2}}(?:{marks}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        if decimal == "."
        else (rf"(?:\d+|[1-9]\d{{0,2}}(?:{marks}\d{{3}})+)")
    )
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_STYLES = {".": (_pattern(".", ","), ","), ",": (_pattern(",", "."), ".")}


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that it allows."""
    percent = text.endswith("%")
    text = _GAPS.sub(" ", text.removesuffix("%").replace("−", "-")).strip()
    found = {}
    for decimal, (pattern, thousands) in _STYLES.items():
        if pattern.fullmatch(text):
            plain = text.replace(" ", "").replace(thousands, "").replace(decimal, ".")
            # Shifting the exponent keeps 7.3% equal to 0.073 to the last bit.
            value = (
                float(plain + "e-2") if percent and "e" not in plain.lower() else float(plain) / (100 if percent else 1)
            )
            if math.isfinite(value):
                found[decimal] = value
    return found


def decimal_mark(cells: Iterable[dict[str, float]]) -> str:
    """The one mark that the unambiguous cells show, or nothing."""
    shown = {next(iter(cell)) for cell in cells if len(cell) == 1}
    return shown.pop() if len(shown) == 1 else ""


def choose(text: str, found: dict[str, float], mark: str, delimiter: str) -> float | None:
    """One of the readings, or None if nothing decides between them."""
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark:
        return found[mark]
    # 1.125 is an ordinary decimal unless semicolons hint at a locale with decimal commas. In 150.000 or
    # 1.250, zeros that no program writes by default suggest thousands.
    plain = "." in text and delimiter != ";" and not text.rstrip("% ").endswith("0")
    return found["."] if plain else None
