"""The errors that battopt raises on purpose, and its warnings."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from battopt.countries import country_of

MOST_FAULTS_SHOWN, MOST_NAMES_SHOWN = 50, 20  # more would scroll the start of the message off the screen
SUGGESTED_LIKENESS = 0.5  # by difflib; low, since a wrong guess costs the reader little


class BattoptError(Exception):
    """Something failed for a reason that the message explains."""


class InputError(BattoptError, ValueError):
    """The input is wrong. `faults` lists everything that was found, each after the `subject` if there is one."""

    def __init__(self, *faults: str, subject: str = "") -> None:
        self.subject = subject
        self.bare_faults = tuple(dict.fromkeys(faults))
        self.faults = tuple(f"{subject}: {fault}" if subject else fault for fault in self.bare_faults)
        super().__init__(*self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        lines = [f"{len(self.faults)} faults:", *(f"  - {f}" for f in self.faults[:MOST_FAULTS_SHOWN])]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - MOST_FAULTS_SHOWN} more")
        return "\n".join(lines)


class InfeasibleError(InputError):
    """No decisions meet all of the study's rules."""


class UnboundedError(InputError):
    """The cost can fall without end, so there is no optimum."""


class PrecisionError(InputError):
    """The figures lie too far apart to be solved to tolerance."""


class InputWarning(UserWarning):
    """Some of the input is not used, or may not mean what its author meant."""


def warn(messages: Iterable[str]) -> None:
    """Each warning points at the line of the user's own program that led to it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("battopt."):
        level, frame = level + 1, frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(message, InputWarning, stacklevel=level)


class Faults(list[str]):
    """Gathers faults, so that the user hears of all of them at once."""

    @contextmanager
    def gather(self, where: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(f"{where}: {fault}" if where else fault for fault in error.faults)

    def raise_any(self) -> None:
        if self:
            raise InputError(*self)


def refuse(faults: Iterable[str]) -> None:
    Faults(faults).raise_any()


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    names = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(str(name).casefold(), names, n=1, cutoff=SUGGESTED_LIKENESS)
    if what == "key":  # what was typed may lack only the unit
        near = [candidate for candidate in names if candidate.startswith(f"{name}_")] or near
    if what in ("zone", "fleet", "region") and (country := country_of(name)):  # Austria is no typo for Australia
        near = [candidate for candidate in names if country_of(candidate) == country]
    if near:
        return f"unknown {what} {name!r}; did you mean {names[near[0]]!r}?"
    listed = ", ".join(list(names.values())[:MOST_NAMES_SHOWN]) + (", ..." if len(names) > MOST_NAMES_SHOWN else "")
    return f"unknown {what} {name!r}; " + (f"choose from {listed}" if names else "there is none to choose")


def and_then(message: str, advice: str) -> str:
    """A message and a further sentence, with a full stop between them if one is needed."""
    return f"{message if message.endswith('?') else message + '.'} {advice}" if advice else message


def unknowns(what: str, names: Iterable[str], known: Iterable[str]) -> list[str]:
    known = known if isinstance(known, Mapping) else dict.fromkeys(known)
    return [unknown(what, name, known) for name in dict.fromkeys(names) if name not in known]
