"""What a solve has learnt, for a later one: a warm start in memory, or a checkpoint on disk."""

from __future__ import annotations

import hashlib
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from battopt.atomic import write_atomically
from battopt.domain.plan import Plan
from battopt.errors import InputError
from battopt.model.problem import Problem
from battopt.solve.benders import Benders
from battopt.solve.group import Group
from battopt.solve.highs import Basis
from battopt.solve.master import Cuts
from battopt.solve.planning import PlanProgram

FORMAT_VERSION = 1


def operations_fingerprint(groups: Sequence[Group]) -> str:
    return hashlib.sha256("".join(group.fingerprint() for group in groups).encode()).hexdigest()


@attrs.frozen(eq=False)
class WarmStart:
    """The plan suits any study. The cuts hold only where `fingerprint` shows that operations are unchanged."""

    plan: Plan
    centre: Plan | None = None  # the relaxation's optimum
    fingerprint: str = ""
    cuts: Cuts = attrs.Factory(Cuts)
    bases: Sequence[tuple[bytes, dict[int, Basis]]] = ()  # by group, with the constraints that they belong to
    coarser: WarmStart | None = None

    @classmethod
    def of(cls, benders: Benders, groups: Sequence[Group], fingerprint: str, coarser: WarmStart | None) -> WarmStart:
        problem, bases = benders.plan.problem, [(group.tiling.fingerprint, group.bases) for group in groups]
        best = benders.centre if benders.best is None else benders.best
        centre = benders.centre if benders.centre.any() else best
        return cls(problem.plan(best), problem.plan(centre), fingerprint, benders.cuts, bases, coarser)

    def cuts_for(self, fingerprint: str) -> Cuts:
        return self.cuts.copy() if fingerprint == self.fingerprint else Cuts()

    def centre_for(self, problem: Problem) -> np.ndarray:
        plan = self.plan if self.centre is None else self.centre
        return np.array([plan.installed_t(*slot) for slot in problem.slots], dtype=float)

    def lend_bases(self, groups: Sequence[Group]) -> None:
        if len(groups) == len(self.bases):
            for group, (constraints, bases) in zip(groups, self.bases):
                if constraints == group.tiling.fingerprint and len(bases) == len(group.bracket().anchors):
                    group.bases = dict(bases)


def cuts_to_bytes(cuts: Cuts, **more: object) -> bytes:
    buffer = io.BytesIO()
    arrays: dict[str, Any] = {
        name: np.array(value) for name, value in (attrs.asdict(cuts, recurse=False) | more).items()
    }
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)
    return buffer.getvalue()


def read_cuts(path: Path) -> tuple[Cuts, dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        if (version := int(arrays["format_version"])) <= FORMAT_VERSION:
            return Cuts(*(list(arrays[name]) for name in ("intercepts", "slopes", "walls"))), arrays
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path}: is not a battopt checkpoint; name another file, or delete this one") from None
    raise InputError(f"{path}: has format version {version}, and this battopt reads {FORMAT_VERSION}; upgrade battopt")


class Checkpoint:
    def __init__(self, path: Path, plan: PlanProgram, operations: str) -> None:
        program = plan.program
        parts = program.cost, program.upper, program.row_lower, program.row_upper, plan.envelope_usd_per_t
        self.path, self.study = (
            path,
            hashlib.sha256(operations.encode() + np.concatenate(parts).tobytes()).hexdigest(),
        )
        if not path.parent.is_dir():
            raise InputError(f"{path}: the checkpoint's folder does not exist; create it")

    def read(self) -> tuple[Cuts, np.ndarray, np.ndarray] | None:
        """The cuts, the relaxation's best point and the best plan."""
        if not self.path.exists():
            return None
        cuts, arrays = read_cuts(self.path)
        if str(arrays.get("study")) != self.study:
            raise InputError(
                f"{self.path}: is the checkpoint of a different study; name another file, or delete this one"
            )
        return cuts, arrays["centre"], arrays["best"]

    def write(self, cuts: Cuts, centre: np.ndarray, best: np.ndarray | None) -> None:
        write_atomically(self.path, cuts_to_bytes(cuts, study=self.study, centre=centre, best=best))
