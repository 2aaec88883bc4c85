"""The part of a saved result that `load` reads: JSON and NumPy arrays under `saved/`."""

from __future__ import annotations

import io
import json
import platform
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from battopt._version import __version__
from battopt.domain.year import Flow
from battopt.errors import InputError
from battopt.files.exports import json_bytes
from battopt.files.folder import saved_file
from battopt.files.format_1 import from_json, to_json
from battopt.model.capacity import FixedPlan
from battopt.model.problem import Problem
from battopt.rollout.runner import Outcome
from battopt.solve.benders.master import Cuts
from battopt.solve.benders.warm_start import Proof, WarmStart
from battopt.solve.evaluation import Survey
from battopt.solve.monitor import Progress
from battopt.solve.optimise import Result

FORMAT_VERSION = 1
INDEX = "saved/index.json"


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("highspy", "pyomo", "numpy", "scipy", "pandas", "simpy")}
    return {"battopt": __version__, "python": platform.python_version(), **libraries}


class ArchiveWriter:
    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def array(self, values: Any) -> str:
        name = f"a{len(self._arrays)}"
        self._arrays[name] = np.asarray(values)
        return name

    def given_plan(self, fixed: FixedPlan) -> dict[str, Any]:
        return {} if fixed.fits_periods else {"given_plan": to_json(fixed.plan)}

    def result(self, result: Result) -> dict[str, Any]:
        survey = result.survey
        return {
            "status": result.status,
            "lower_bound_usd": result.lower_bound_usd,
            "capacities": self.array(result.capacities),
            "measures": survey.measures,
            **{name: self.array(getattr(survey, name)) for name in ("expected", "probability", "totals", "cathode_t")},
            "gap_asked": result.gap_asked,
            "history": result.history,
            "warm_start": self._warm_start(result.warm_start),
        }

    def _warm_start(self, start: WarmStart | None) -> dict[str, Any] | None:
        return start and {  # type: ignore[return-value]
            "plan": to_json(start.plan),
            "centre": to_json(start.centre),
            "fingerprint": start.fingerprint,
            "cuts": {name: self.array(rows) for name, rows in attrs.asdict(start.cuts, recurse=False).items()},
            "coarser": self._warm_start(start.coarser),
            "proof": start.proof if np.isfinite(start.proof.bound_usd) else [],
        }

    def outcome(self, outcome: Outcome) -> dict[str, Any]:
        fields = attrs.asdict(outcome, recurse=False)
        return {name: {"array": self.array(v)} if isinstance(v, np.ndarray) else v for name, v in fields.items()}

    def files(self, kind: str, contents: Mapping[str, Any]) -> dict[str, bytes]:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **self._arrays)  # type: ignore[arg-type]
        index = {"format_version": FORMAT_VERSION, "kind": kind, "versions": versions(), **contents}
        return {INDEX: json_bytes(index, indent=None), "saved/arrays.npz": buffer.getvalue()}


class ArchiveReader:
    def __init__(self, index: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        self.index, self._arrays = index, arrays

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[ArchiveReader]:
        index_file, arrays_file = saved_file(folder, INDEX), saved_file(folder, "saved/arrays.npz")
        if index_file is None:
            raise InputError(
                f"{folder}: holds no saved result (there is no {INDEX}); name the folder that was given as --out"
            )
        try:
            index = json.loads(index_file.read_bytes())
            if index["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{folder}: was saved in format version {index['format_version']}, and "
                    f"this battopt {__version__} reads "
                    f"up to version {FORMAT_VERSION}; upgrade battopt"
                )
            with (
                (arrays_file or folder / "saved/arrays.npz").open("rb") as file,
                np.load(file, allow_pickle=False) as arrays,
            ):
                yield cls(index, arrays)
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{folder}: the saved result is damaged ({error!r}); restore it from a copy, or solve again"
            ) from None

    def fixed_plan(self, saved: Mapping[str, Any], problem: Problem, capacities: np.ndarray) -> FixedPlan:
        if "given_plan" in saved:
            return FixedPlan.of(from_json(saved["given_plan"]), problem)
        return FixedPlan(problem, capacities)

    def array(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def result(self, saved: Mapping[str, Any]) -> Result:
        arrays = (self.array(saved[name]) for name in ("expected", "probability", "totals", "cathode_t"))
        survey = Survey([Flow(*key) for key in saved["measures"]], *arrays)  # type: ignore[arg-type]
        history = [
            Progress(number, phase, seconds, np.inf if cost is None else cost, -np.inf if bound is None else bound)
            for number, phase, seconds, cost, bound in saved["history"]
        ]
        bound = (
            -np.inf if saved["lower_bound_usd"] is None and saved["status"] != "evaluated" else saved["lower_bound_usd"]
        )
        return Result(
            self.array(saved["capacities"]),
            survey,
            saved["status"],
            bound,
            history,
            self._warm_start(saved["warm_start"]),
            saved["gap_asked"],
        )

    def _warm_start(self, saved: Mapping[str, Any] | None) -> WarmStart | None:
        if saved is None:
            return None
        cuts = Cuts(**{name: list(self.array(array)) for name, array in saved["cuts"].items()})
        return WarmStart(
            from_json(saved["plan"]),
            from_json(saved["centre"]),
            saved["fingerprint"],
            cuts,
            coarser=self._warm_start(saved["coarser"]),
            proof=Proof(*saved.get("proof", ())),
        )

    def outcome(self, saved: Mapping[str, Any]) -> Outcome:
        fields = {
            name: self.array(value["array"]) if isinstance(value, dict) else value for name, value in saved.items()
        }
        return Outcome(**fields | {"measures": [Flow(*key) for key in saved["measures"]]})  # type: ignore[arg-type]
