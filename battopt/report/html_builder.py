"""One self-contained HTML page, put together from sections."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Mapping

import jinja2
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from battopt._version import __version__
from battopt.errors import warn
from battopt.report.plots import fonts, style
from battopt.words import energy, some, tonnes, usd

Format = Callable[[float], str]
Formats = Mapping[str, Format]  # by column
MOST_ROWS = 200  # of a table on the page; the saved tables have them all
FOLDED_FROM = 14  # a longer table starts closed
# By the end of a column's name.
FORMATS: dict[str, Format] = {"_usd": usd, "_t": tonnes, "_mj": energy, "gap": "{:.1e}".format}
FORMATS |= {"_t_per_year": lambda value: tonnes(value) + "/yr", "_t_co2e": lambda value: tonnes(value) + " CO2e"}
FORMATS |= dict.fromkeys(("probability", "potential", "share", "change", "irr"), "{:.1%}".format)


def picture(draw: Callable[[Figure], object], kind: str, name: str = "") -> bytes:
    figure = Figure()
    draw(figure)
    if kind != "svg" and (lacking := fonts.lacking_characters(figure)):
        fonts.say_what_lacks(figure, lacking, style.NOTE_GREY)
        remedy = "install a font for that script, such as Noto Sans. report.html shows the names in full"
        warn([f"{name}: no installed font has {some(lacking)}, so the picture shows boxes; {remedy}"])
    buffer = io.BytesIO()
    # In SVG, text stays text, so the browser shows any script whatever fonts this machine has.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "battopt"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self.sections: list[tuple[str, list[dict[str, object]]]] = []
        self.attachments: dict[str, bytes] = {}

    def section(self, heading: str, *paragraphs: str) -> None:
        self.sections.append((heading, []))
        self.say(*paragraphs)

    def _add(self, **block: object) -> None:
        self.sections[-1][1].append(block)

    def say(self, *paragraphs: str) -> None:
        for text in paragraphs:
            self._add(text=text)

    def points(self, points: Iterable[str]) -> None:
        self.outline((0, point) for point in points)

    def outline(self, points: Iterable[tuple[int, str]]) -> None:
        """Each after its depth."""
        self._add(points=list(points))

    def figure(self, draw: Callable[[Figure], object], caption: str, also_as: str = "", folded: bool = False) -> None:
        self._add(svg=base64.b64encode(picture(draw, "svg")).decode(), caption=caption, folded=folded)
        if also_as:
            self.attachments[also_as] = picture(draw, "png", also_as)

    def table(self, frame: pd.DataFrame, caption: str, formats: Formats | None = None, tinted: bool = False) -> None:
        if frame.empty:
            return
        headings, columns = [], []
        for name in map(str, frame.columns):
            ending = next((ending for ending in FORMATS if name.endswith(ending) and "usd_per" not in name), "")
            show = (formats or {}).get(name) or FORMATS.get(ending, "{:,.4g}".format)
            headings.append((name.removesuffix(ending) if ending.startswith("_") else name).replace("_", " "))
            columns.append([_cell(value, show) for value in frame[name].head(MOST_ROWS)])
        numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
        if len(frame) > MOST_ROWS:
            caption += f" (the first {MOST_ROWS} of {len(frame):,} rows)"
        rows, folded = list(zip(*columns)), len(frame) >= FOLDED_FROM
        self._add(headings=headings, rows=rows, numeric=numeric, caption=caption, folded=folded, tinted=tinted)

    def html(self) -> str:
        loader = jinja2.PackageLoader("battopt.report", ".")
        template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
        return template.render(title=self.title, sections=self.sections, version=__version__)


def _cell(value: object, show: Format) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else show(value) if math.isfinite(value) else "no limit"
    return "" if value is None else str(value)
