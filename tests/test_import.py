"""What a fresh interpreter pays for `import memsolve`, and what it needs of the file system."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import memsolve

IMPORT = """
import sys
from numba.core import event

with event.install_recorder("numba:compile") as compilations:
    import memsolve

assert not compilations.buffer, compilations.buffer[0][1].data
extras = {"dask", "distributed", "matplotlib", "networkx", "openpyxl", "pandas"}
assert {"memsolve.cluster", "memsolve.networks", "memsolve.plot"} <= set(sys.modules)
assert not extras & set(sys.modules)
sys.modules.update(dict.fromkeys(extras))

class Faulty(memsolve.crossbar.IdealMemory):
    def _matvec(self, vector):
        return vector * float("nan")

def memory(value, rng):
    return Faulty() if value > 3 else memsolve.crossbar.IdealMemory()

A, b = [[2, 1], [1, 3]], [1, 1]
found = memsolve.find_limit(A, b, memory, good=0, bad=9, max_products=50, integer=True)
assert found.limit == 3
for feature in (
    lambda: found.runs,
    lambda: memsolve.sweep(A, b, {}),
    lambda: memsolve.cluster.DaskMemory(Faulty(), None),
):
    try:
        feature()
    except ImportError as error:
        print(error)
"""

SOLVE = """
import numpy as np
import memsolve

A, b = memsolve.gallery.model_covariance(20), np.ones(20)
solution = memsolve.solve(A, b, fallback=False, rng=0)
assert solution.analog_matvecs > 0
assert np.linalg.norm(b - A @ solution.x) <= 1e-10 * np.linalg.norm(b)
print(memsolve.__file__)
"""


def run(code, **environment):
    result = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_import_compiles_nothing_and_extras_are_needed_only_on_use(tmp_path):
    # The cache is empty, because loading a kernel from it does not count as compiling.
    errors = run(IMPORT, NUMBA_CACHE_DIR=tmp_path)
    assert re.findall(r"memsolve's '(\w+)' extra", errors) == ["sweep", "sweep", "dask"]


def test_solve_needs_no_writable_cache(tmp_path):
    package = tmp_path / "memsolve"
    shutil.copytree(
        Path(memsolve.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Root ignores permissions, but nobody can make a folder where a file is.
    for initializer in list(package.rglob("__init__.py")):
        initializer.with_name("__pycache__").touch()
    home = tmp_path / "home"
    home.touch()

    output = run(SOLVE, PYTHONPATH=tmp_path, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=home)

    assert Path(output.strip()).parent == package
    assert not list(tmp_path.rglob("*.nbi"))
