"""A solve's cuts, plan and bound on disk, so that it can resume after a kill."""

import warnings
from pathlib import Path

import attrs
import numpy as np

from battopt.atomic import write_atomically
from battopt.errors import BattoptError, InputError
from battopt.files.archive import DAMAGE, npz_bytes
from battopt.files.format_1 import CHECKPOINT_ARRAYS, VERSION, cuts_from_arrays, cuts_to_arrays, stored_columns
from battopt.model import Problem
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.warm_start import Identity, Proof, WarmStart

REMEDY = "name another file, or delete this one"


class CheckpointFile:
    def __init__(self, path: Path) -> None:
        if not path.parent.is_dir():
            raise InputError(f"{path}: the checkpoint's folder does not exist; create it")
        self.path = path
        self._warned: set[str] = set()

    def read(self, identity: Identity, problem: Problem) -> WarmStart | None:
        if not self.path.exists():
            return None
        arrays, decisions, columns = self._arrays(), problem.decisions, stored_columns(problem.decisions)
        # The first release's fingerprint covered its units and its limits on plants, and it stored no bound.
        is_verifiable = "bound_usd" in arrays
        fits = arrays["centre"].shape == arrays["best"].shape == columns.shape
        if not fits or (is_verifiable and str(arrays["study"]) != identity.study):
            raise InputError(f"{self.path}: is the checkpoint of a different study; {REMEDY}")
        best_t, centre_t = (decisions.never_falling(arrays[name][np.argsort(columns)]) for name in ("best", "centre"))
        start = WarmStart(decisions.plan(best_t), decisions.plan(centre_t))
        if not is_verifiable:
            fault = "this checkpoint is from an earlier battopt, and cannot be verified as this study's"
            self._warn(f"{self.path}: {fault}; the solve starts from its plan, without its cuts")
            return start
        proof = Proof(identity.study, bound_usd=float(arrays["bound_usd"]))
        return attrs.evolve(start, fingerprint=identity.operations, cuts=cuts_from_arrays(arrays, columns), proof=proof)

    def _arrays(self) -> dict[str, np.ndarray]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                if (version := int(archive["format_version"])) <= VERSION:
                    return dict(archive) | {name: archive[name] for name in CHECKPOINT_ARRAYS}
        except DAMAGE:
            raise InputError(f"{self.path}: is not a battopt checkpoint; {REMEDY}") from None
        fault = f"has format version {version}, and this battopt reads {VERSION}"
        raise InputError(f"{self.path}: {fault}; upgrade battopt")

    def write(self, identity: Identity, benders: Benders, bound_usd: float) -> None:
        """A checkpoint is there to save work, so trouble with it is a warning and never ends the solve."""
        columns, centre_t = stored_columns(benders.investment.decisions), benders.region.centre_t
        best_t = centre_t if benders.incumbent_t is None else benders.incumbent_t
        arrays = cuts_to_arrays(benders.master.cuts, columns) | {"centre": centre_t[columns], "best": best_t[columns]}
        facts = {"format_version": VERSION, "study": identity.study, "bound_usd": bound_usd}
        try:
            if write_atomically(self.path, npz_bytes(arrays | {name: np.array(fact) for name, fact in facts.items()})):
                self._warn(f"{self.path}: another program held the checkpoint, so it was replaced on a later try")
        except BattoptError as error:
            self._warn(f"{error}. The solve goes on, and tries the checkpoint again after each pass")

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, stacklevel=1)
