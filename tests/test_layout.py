"""Packages meet only at their interfaces. import-linter checks imports; this checks attributes."""

import ast
import random
from collections import defaultdict
from pathlib import Path

import numpy as np

import memsolve

ROOT = Path(memsolve.__file__).parent
NAMED_TUPLE = {"_asdict", "_fields", "_replace", "_make"}


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in NAMED_TUPLE


def test_no_package_reads_the_private_attributes_of_another():
    defined, used = defaultdict(set), defaultdict(set)
    for path in ROOT.rglob("*.py"):
        package = path.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            match node:
                case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                    defined[package].add(name)
                case ast.Attribute(attr=name, ctx=ast.Store()):
                    defined[package].add(name)
                case ast.Attribute(value=ast.Name(id="self" | "cls")):
                    pass  # its own, or inherited
                case ast.Attribute(attr=name):
                    used[package].add(name)
                case ast.Call(ast.Name(id="getattr" | "hasattr"), [_, ast.Constant(str(name)), *_]):
                    used[package].add(name)
    ours = set().union(*defined.values())
    trespasses = {
        (package, name)
        for package, names in used.items()
        for name in filter(is_private, names & ours - defined[package])
    }
    assert not trespasses


def test_no_test_module_has_a_random_generator(request):
    """Tests run in varying order, so each would get other numbers from it every time."""
    modules = {getattr(item, "module", None) for item in request.session.items} - {None}
    generators = [
        f"{module.__name__}.{name}"
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random)
    ]
    assert not generators
