"""Frozen objects that check their fields against their annotations and report all faults at once."""

import functools
import math
import numbers
import types
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, NoReturn

import attrs
import numpy as np

from battopt.errors import InputError, unknown


@attrs.frozen
class Range:
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high and not (self.strict and value == self.low)

    def __str__(self) -> str:
        lower = f"above {self.low:g}" if self.strict else f"at least {self.low:g}"
        return lower if self.high == math.inf else f"{lower} and at most {self.high:g}"


NonNegative = Annotated[float, Range(0)]
Positive = Annotated[float, Range(0, strict=True)]
Share = Annotated[float, Range(0, 1)]
Count = Annotated[int, Range(1)]
Natural = Annotated[int, Range(0)]
PROBABILITY_ROUND_OFF = 1e-6  # by which those that should sum to 1 may miss it, as when typed with seven digits


def about(text: str, default: object = None, kw_only: bool | None = None) -> Any:
    """A field that is a setting of the study file too, with its line in the manual."""
    return attrs.field(default=default, kw_only=kw_only, metadata={"about": text})


class FrozenDict(dict[object, object]):
    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a study's objects are immutable; make a changed copy with attrs.evolve")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[object, ...]:
        return FrozenDict, (dict(self),)


def freeze(value: object) -> object:
    if isinstance(value, dict):
        return FrozenDict({key: freeze(item) for key, item in value.items()})
    if isinstance(value, list | tuple | range | np.ndarray):
        return tuple(freeze(item) for item in value)
    return value.item() if isinstance(value, np.generic) else value


@functools.cache
def annotations_of(cls: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls, include_extras=True)
    except NameError:  # a class defined inside a function may name types that are out of reach
        return {}


def value_faults(name: str, value: Any, kind: Any) -> Iterator[str]:
    """What keeps `value` from being of the annotated `kind`."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        faults = list(value_faults(name, value, arguments[0]))
        yield from faults
        if not faults and value not in arguments[1]:
            yield f"{name} must be {arguments[1]}, not {value:g}"
    elif origin in (typing.Union, types.UnionType):
        many = isinstance(value, list | tuple)
        tried = {option: list(value_faults(name, value, option)) for option in arguments}
        if all(tried.values()):
            alike = [option for option in arguments if (typing.get_origin(option) is Sequence) == many]
            yield from tried[(alike or arguments)[0]]
    elif origin is Literal:
        if value not in arguments:
            yield f"{name}: {unknown('choice', value, arguments)}"
    elif origin is Mapping:
        if not isinstance(value, Mapping):
            yield f"{name} must be a table of names and values, not {value!r}"
            return
        for key, item in value.items():
            yield from value_faults(f"a key of {name}", key, arguments[0])
            yield from value_faults(f"{name}[{key!r}]", item, arguments[1])
    elif origin in (Sequence, tuple):
        if not isinstance(value, list | tuple) or (origin is tuple and len(value) != len(arguments)):
            yield f"{name} must be a list{f' of {len(arguments)}' if origin is tuple else ''}, not {value!r}"
            return
        for position, item in enumerate(value):
            yield from value_faults(f"{name}[{position}]", item, arguments[position if origin is tuple else 0])
    elif kind in (float, int):
        wanted = numbers.Real if kind is float else numbers.Integral
        if isinstance(value, bool) or not isinstance(value, wanted) or not math.isfinite(value):
            yield f"{name} must be a {'finite' if kind is float else 'whole'} number, not {value!r}"
    elif origin is None and kind is not Any and isinstance(kind, type) and not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        wording = {str: "text in quotes", bool: "true or false"}.get(kind, f"{article} {kind.__name__}")
        is_its_class = isinstance(value, type) and issubclass(value, kind)
        yield f"{name} must be {wording}, not {value!r:.80}" + "; add () to make one" * is_its_class


class Checked:
    """Base of the frozen attrs classes: freezes lists and dicts, then checks every field."""

    __slots__ = ()

    def __attrs_post_init__(self) -> None:
        cls: type = type(self)
        kinds = annotations_of(cls)
        faults: list[str] = []
        for field in attrs.fields(cls):
            value = freeze(getattr(self, field.name))
            object.__setattr__(self, field.name, value)
            faults += value_faults(field.name, value, kinds.get(field.name, object))
        name = getattr(self, "name", None)
        label = cls.__name__ + (f" {name!r}" if name else "")
        if faults := faults or list(self.faults()):
            raise InputError(*faults, subject=label)

    def faults(self) -> Iterable[str]:
        """What is wrong between fields, each of which is valid by itself."""
        return ()


def repeated(what: str, names: Iterable[object]) -> Iterator[str]:
    seen = set()
    for name in names:
        if name in seen:
            yield f"{what} {name!r} is given twice; remove or rename one"
        seen.add(name)
