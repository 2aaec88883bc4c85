"""Each class that writes equations shows them, with an example that runs."""

import doctest
import importlib
import inspect
import pkgutil

import pytest
import workshop

import battopt

PARTS = "battopt.domain.", "battopt.levers.", "battopt.uncertainty.", "battopt.model.", "battopt.metal_market."
NAMES = [found.name for found in pkgutil.walk_packages(battopt.__path__, "battopt.") if found.name.startswith(PARTS)]
CLASSES = [
    cls
    for name in NAMES
    for cls in vars(importlib.import_module(name)).values()
    if inspect.isclass(cls) and cls.__module__ == name
]
# These only pass the hooks on to others.
GO_BETWEENS = {"SupplyChain", "Process", "Policy", "JointLever"}


def writes_equations(cls):
    is_lever = issubclass(cls, battopt.Policy) and vars(cls).get("kind")
    return (is_lever or vars(cls).keys() & {"add_to", "add_to_plan"}) and cls.__name__ not in GO_BETWEENS


@pytest.mark.parametrize("cls", list(filter(writes_equations, CLASSES)), ids=lambda cls: cls.__name__)
def test_it_shows_an_equation_and_an_example(cls):
    parts = inspect.getdoc(cls).split("\n\n")
    assert any(part.startswith("    ") and "=" in part for part in parts)
    assert any(part.startswith(">>>") for part in parts)


@pytest.mark.parametrize("cls", [cls for cls in CLASSES if ">>>" in (cls.__doc__ or "")], ids=lambda cls: cls.__name__)
def test_the_example_gives_what_it_shows(cls):
    names = vars(inspect.getmodule(cls)) | {"workshop": workshop}
    example = doctest.DocTestParser().get_doctest(cls.__doc__, names, cls.__name__, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0
