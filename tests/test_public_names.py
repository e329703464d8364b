"""What users are handed can be imported, and `help` shows how to make it."""

import inspect
import sys
import typing
from enum import Enum
from functools import cached_property

import distributed
import matplotlib.axes
import matplotlib.figure
import networkx
import pandas
import pytest

import memsolve
from memsolve._sealed import is_ours

#: What annotations name without importing it, since it belongs to an extra.
EXTRAS = {"pd": pandas, "pandas": pandas, "nx": networkx, "Client": distributed.Client}
EXTRAS |= {"Axes": matplotlib.axes.Axes, "Figure": matplotlib.figure.Figure}


def exported(module):
    for name in module.__all__:
        thing = getattr(module, name)
        yield from exported(thing) if inspect.ismodule(thing) else [thing]


PUBLIC = list(exported(memsolve))
CLASSES = sorted(set(filter(inspect.isclass, PUBLIC)), key=lambda kind: kind.__name__)


def evaluate(annotation, owner):
    holder = type("Holder", (), {"__annotations__": {"it": annotation}})
    names = EXTRAS | {kind.__name__: kind for kind in CLASSES} | vars(sys.modules[owner.__module__])
    return typing.get_type_hints(holder, names, names)["it"]


def classes_in(hint):
    if inspect.isclass(kind := typing.get_origin(hint) or hint):
        yield kind
    for argument in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from classes_in(argument)


def results_of(thing):
    """Yield each name by which a function or class hands something out, and its annotation."""
    if inspect.isfunction(thing):
        yield thing.__qualname__, evaluate(thing.__annotations__.get("return"), thing)
    for base in filter(is_ours, getattr(thing, "__mro__", ())):
        for name, annotation in inspect.get_annotations(base).items():
            if not name.startswith("_"):
                yield f"{base.__name__}.{name}", evaluate(annotation, base)
        for name, member in vars(base).items():
            if isinstance(member, property | cached_property):
                member = member.fget if isinstance(member, property) else member.func
            if not name.startswith("_") and not inspect.isclass(member):
                yield from results_of(inspect.unwrap(member))


def test_every_type_that_is_handed_out_has_a_public_import_path():
    hidden, pending, handed_out = {}, PUBLIC.copy(), set()
    while pending:
        for source, hint in results_of(pending.pop()):
            for kind in set(filter(is_ours, classes_in(hint))) - handed_out:
                handed_out.add(kind)
                if kind not in CLASSES:
                    hidden[kind.__name__] = source
                    pending.append(kind)
    assert {memsolve.Solution, memsolve.Status, memsolve.crossbar.Counters} <= handed_out
    assert not hidden, "\n".join(f"{source} gives a {name}" for name, source in hidden.items())


def has_constructor(kind):
    return inspect.isfunction(kind.__init__) and not issubclass(kind, Enum)


@pytest.mark.parametrize("kind", list(filter(has_constructor, CLASSES)))
def test_a_class_shows_its_arguments(kind):
    shown = inspect.signature(kind).parameters
    _, *taken = inspect.signature(kind.__init__).parameters.values()
    assert {each.name for each in taken if each.kind is not each.VAR_KEYWORD} <= set(shown)
    assert not shown.keys() & {"args", "kwargs"}
