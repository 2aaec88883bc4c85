"""A study's source: its settings and tables, with every file read in, from which variants are built."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.horizon import Horizon
from battopt.domain.policy import Policy
from battopt.errors import Faults, InputError, unknown
from battopt.files import dataset
from battopt.files.chain_tables import ChainReader
from battopt.files.dataset import Tables
from battopt.files.iea import read_iea
from battopt.files.market_tables import lifespan, read_tree, zone_shares
from battopt.files.settings import Settings, build, changed, key_parts, merged, read_toml, require_known_version
from battopt.rollout.frictions import Friction
from battopt.uncertainty.tree import Tree

PACKAGE = Path(__file__).parent.parent


def ready_studies() -> dict[str, Path]:
    """A wheel carries the study files inside the package; a checkout has them beside it."""
    folder = PACKAGE / "scenarios" if (PACKAGE / "scenarios").is_dir() else PACKAGE.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_study(name: str | Path) -> Path:
    if Path(name).is_file():
        return Path(name)
    if isinstance(name, str) and name in ready_studies():
        return ready_studies()[name]
    if (Path(name) / "study.toml").is_file():
        return Path(name) / "study.toml"
    raise InputError(
        f"there is no file {str(name)!r}, and it is an {unknown('built-in study', str(name), ready_studies())}"
    )


class Parts(NamedTuple):
    chain: SupplyChain
    horizon: Horizon
    tree: Tree
    policies: tuple[Policy, ...]
    frictions: tuple[Friction, ...]
    title: str


@attrs.frozen(eq=False, repr=False)
class Source:
    settings: dict[str, Any]  # names no file, and no policy or friction: a study keeps those as objects
    tables: Tables

    @classmethod
    def read(cls, path: Path, changes: Mapping[str, Any]) -> tuple[Source, Parts]:
        raw, where = changed({"title": path.stem} | read_toml(path), changes), f"{path.name}: "
        require_known_version(raw, where)
        try:
            zones = raw["zones"] if isinstance(raw.get("zones"), dict) else ()
            defaults, tables = dataset.read_data(str(raw.get("data", "paper")), path.parent, zones)
        except InputError as error:  # the other settings can still be checked
            faults = Faults()
            build(Settings, {**raw, "horizon": Horizon(2021, 2050)}, "", faults)
            raise InputError(*error.faults, *(where + fault for fault in faults)) from None
        return cls({}, tables).build(merged(defaults, raw), path.parent, where)

    def build(self, raw: Mapping[str, Any], folder: Path, where: str = "") -> tuple[Source, Parts]:
        """Go on past each fault as far as makes sense, so that one error can list them all."""
        require_known_version(raw)
        own, faults = Faults(), Faults()
        settings = build(Settings, raw, "", own)
        assert settings is not None
        faults += [where + fault for fault in own]
        tables = chain = tree = None
        with faults.gather():
            tables = self._tables(settings, folder)
        if tables:
            figures = tables
            with faults.gather():
                figures = dataset.scaled(tables, settings.scale)
            with faults.gather():
                chain = ChainReader(figures, settings).chain()
            with faults.gather():
                if chain and settings.horizon:
                    tree = read_tree(figures, settings, chain)
                else:
                    zone_shares(figures, settings)
        # A share that is there but wrong has been reported, and is not missing as well.
        faults = Faults(
            f
            for f in faults
            if not (" is missing" in f and any(o.startswith(f.split(" is ")[0] + " must") for o in own))
        )
        if chain and settings.horizon:
            for item in (*settings.policies, *settings.frictions):
                faults += [f"{where}{item!r}: {fault}" for fault in item.misfits(chain, settings.horizon)]
            faults += tree.misfits(chain, settings.horizon) if tree else ()
        faults.raise_any()
        assert tables and chain and tree
        kept = {key: value for key, value in raw.items() if key not in ("tables", "rows", "policies", "frictions")}
        kept["market"] = {key: value for key, value in raw.get("market", {}).items() if key != "iea"}
        parts = Parts(
            chain, settings.horizon, tree, tuple(settings.policies), tuple(settings.frictions), settings.title
        )
        return Source(kept, tables), parts

    def zone_figures(self) -> list[str]:
        """The `scale` key of each cost of each zone in the study."""
        rows = (row for row in self.tables["zone_costs"] if row["zone"] in self.zones_used())
        return [f'zone_costs."{row["zone"]}".{row["item"]}' for row in rows]

    def zones_used(self) -> list[str]:
        return [name for zone, own in self.settings["zones"].items() for name in (zone, own.get("like")) if name]

    def flat_settings(self) -> list[tuple[str, str]]:
        return [
            (".".join(parts), str(value)) for parts, value in dataset.leaves(self.settings, ()) if parts != ("title",)
        ]

    def factor(self, figure: str) -> float:
        """What the `scale` setting has for a key already."""
        found = self.settings.get("scale", {})
        for part in key_parts(figure):
            found = found.get(part, {}) if isinstance(found, dict) else {}
        return 1.0 if isinstance(found, dict) else found

    def _tables(self, settings: Settings, folder: Path) -> Tables:
        faults, tables, rows = Faults(), self.tables, {}
        spellings = dataset.spellings_in(tables).learn("zone", settings.zones)
        zones = [*settings.zones, *dataset.names_in(tables, "zone_costs", "zone")]
        zones += [zone.like for zone in settings.zones.values() if zone.like]
        with faults.gather():
            tables = tables | dataset.read_tables(settings.tables, folder, spellings, "tables")
        with faults.gather():
            rows = dataset.read_tables(settings.rows, folder, spellings, "rows")
        faults.raise_any()
        tables = dataset.with_rows(tables, rows)
        faults += dataset.stray_names(tables, rows, zones)
        if settings.market.iea and settings.horizon:
            with faults.gather():
                regions = dict.fromkeys(
                    zone.fleet or name for name, zone in settings.zones.items() if zone.market_share
                )
                hazard = lifespan(tables, settings.market.lifespan)
                fleets = read_iea(
                    dataset.locate(settings.market.iea, folder), regions, hazard, settings.horizon.first_year
                )
                tables |= {
                    name: [r for r in tables[name] if r["fleet"] not in regions] + new for name, new in fleets.items()
                }
        faults.raise_any()
        return tables
