"""A solve's cuts, plan and bound on disk, so that it can resume after a kill."""

from __future__ import annotations

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from battopt.atomic import write_atomically
from battopt.errors import BattoptError, InputError
from battopt.model.problem import Problem
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.master import Cuts
from battopt.solve.benders.warm_start import Identity, Proof, WarmStart

FORMAT_VERSION = 1


class Checkpoint:
    def __init__(self, path: Path) -> None:
        if not path.parent.is_dir():
            raise InputError(f"{path}: the checkpoint's folder does not exist; create it")
        self.path = path
        self._warned: set[str] = set()

    def read(self, identity: Identity, problem: Problem) -> WarmStart | None:
        if not self.path.exists():
            return None
        arrays = self._arrays()
        centre, best = arrays["centre"], arrays["best"]
        # The first release's fingerprint covered its units and its limits on plants, and it stored no bound.
        is_verifiable = "bound_usd" in arrays
        fits = centre.shape == best.shape == (len(problem.slots),)
        if not fits or (is_verifiable and str(arrays["study"]) != identity.study):
            raise InputError(
                f"{self.path}: is the checkpoint of a different study; name another file, or delete this one"
            )
        start = WarmStart(problem.plan(problem.never_falling(best)), problem.plan(problem.never_falling(centre)))
        if not is_verifiable:
            warnings.warn(
                f"{self.path}: this checkpoint is from an earlier battopt, and cannot be verified as this study's; "
                "the solve starts from its plan, without its cuts",
                stacklevel=1,
            )
            return start
        cuts = Cuts(*(list(arrays[field.name]) for field in attrs.fields(Cuts)))
        proof = Proof(identity.study, bound_usd=float(arrays["bound_usd"]))
        return attrs.evolve(start, fingerprint=identity.operations, cuts=cuts, proof=proof)

    def _arrays(self) -> dict[str, np.ndarray]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            if (version := int(arrays["format_version"])) <= FORMAT_VERSION:
                for name in "study", "centre", "best", *attrs.fields_dict(Cuts):
                    _ = arrays[name]
                return arrays
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(
                f"{self.path}: is not a battopt checkpoint; name another file, or delete this one"
            ) from None
        raise InputError(
            f"{self.path}: has format version {version}, and this battopt reads {FORMAT_VERSION}; upgrade battopt"
        )

    def write(self, identity: Identity, benders: Benders, bound_usd: float) -> None:
        """A checkpoint is there to save work, so trouble with it is a warning and never ends the solve."""
        best = benders.centre if benders.best is None else benders.best
        contents = attrs.asdict(benders.cuts, recurse=False)
        contents |= {"study": identity.study, "centre": benders.centre, "best": best, "bound_usd": bound_usd}
        arrays: dict[str, Any] = {name: np.array(value) for name, value in contents.items()}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)
        try:
            if write_atomically(self.path, buffer.getvalue()):
                self._warn(f"{self.path}: another program held the checkpoint, so it was replaced on a later try")
        except BattoptError as error:
            self._warn(f"{error}. The solve goes on, and tries the checkpoint again after each pass")

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, stacklevel=1)
