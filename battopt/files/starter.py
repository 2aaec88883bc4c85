"""A new study folder, with commented settings and every table laid out for editing."""

import json
from pathlib import Path

import attrs

from battopt.atomic import write_atomically
from battopt.domain import Investment
from battopt.errors import InputError, refuse, unknowns
from battopt.files import dataset
from battopt.files.exports import csv_bytes, workbook_bytes
from battopt.files.schema import TABLES
from battopt.files.settings import FORMAT_VERSION, EconomicsSettings, MarketSettings, TreeSettings
from battopt.files.source import ready_studies
from battopt.solve.options import Solver

EXAMPLES = """\
# [risk]
# weight = 0.5
# level = 0.9

# [[learning]]
# facility = "direct"
# points_t_per_year = [100e3, 500e3, 2e6]
# first_cost_usd_per_kg = 4.0
# learning_rates = [0.05, 0.2]

# [facilities]
# exclude = ["direct"]

# [[policies]]
# kind = "production_credit"
# zone = "US"
# usd_per_kg = 1.0

# Frictions act only in `battopt simulate` and in the rollout of `battopt run`.
# [[frictions]]
# kind = "transit"
# days = 30
"""


def write_starter(folder: Path, data: str, workbook: bool) -> list[Path]:
    refuse(unknowns("data set", [data], dataset.built_in_names()))
    tables = dataset.built_in(data).tables
    columns = {name: [column.name for column in table.columns] for name, table in TABLES.items()}
    grids = {name: [header, *([row[c] for c in header] for row in tables[name])] for name, header in columns.items()}
    guide = [["table", "what it holds"], *([name, table.about] for name, table in TABLES.items())]
    if workbook:
        files = {"data.xlsx": workbook_bytes({"readme": guide} | grids)}
    else:
        files = {f"data/{name}.csv": csv_bytes(rows) for name, rows in grids.items()}
        files["data/README.txt"] = "".join(f"{name}.csv\n    {about}\n" for name, about in guide[1:]).encode()
    tables_in = "data.xlsx" if workbook else "data"
    files["study.toml"] = (_ready_study if data in ready_studies() else _settings)(data, tables_in).encode()
    paths = [folder / name for name in files]
    refuse(f"{path}: is there already; choose a new folder" for path in reversed(paths) if path.exists())
    for name, content in files.items():
        try:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written to ({error.strerror}); choose another folder") from None
        write_atomically(folder / name, content)
    return paths


def _ready_study(data: str, tables: str) -> str:
    """A data set that has a ready study of its name is laid out for that study."""
    text = ready_studies()[data].read_text(encoding="utf-8")
    return text.replace(f'\ndata = "{data}"', f'\ndata = "{tables}"  # a copy of {data!r}, relative to this file')


def _settings(data: str, tables: str) -> str:
    defaults, built_in = dataset.built_in(data)
    horizon = defaults["horizon"]
    has_national_fleets = "US" in dataset.names_in(built_in, "ev_stock", "fleet")
    lines = [
        f"# A study on a copy of the data set {data!r}. Try: battopt check study.toml",
        f"format_version = {FORMAT_VERSION}",
        'title = "My study"',
        f'data = "{tables}"  # relative to this file',
        "",
        "# One table for each zone. market_share is its share of its fleet's batteries.",
        '# A new zone needs rows in zone_costs, or like = "US" to borrow them, and lanes to the others.',
        *("[zones.US]", f"market_share = {1.0 if has_national_fleets else 0.2}", ""),
        *("[zones.China]", f"market_share = {1.0 if has_national_fleets else 0.5}", ""),
        "[horizon]",
        f"first_year = {horizon['first_year']}",
        f"last_year = {horizon['last_year']}",
        "# Capacity can change at the start of each planning period, and news arrives with each stage.",
        f"period_years = {horizon.get('period_years', 5)}",
        f"stage_years = {horizon.get('stage_years', 10)}",
        "discount_rate = 0.03",
    ]
    sections: dict[str, type] = {"tree": TreeSettings, "market": MarketSettings, "economics": EconomicsSettings}
    sections |= {"investment": Investment, "solver": Solver}
    for name, section in sections.items():
        lines += ["", f"[{name}]"]
        for field in attrs.fields(section):
            value = defaults.get(name, {}).get(field.name, field.default)
            if isinstance(value, str | int | float | list):
                lines += [f"# {field.metadata['about']}", f"{field.name} = {json.dumps(value)}"]
    return "\n".join([*lines, "", EXAMPLES])
