"""A cache of compiled kernels may be damaged, moved to another processor, or not wanted."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest

# The smallest kernel that depends on the width of the registers.
PACK = """
import sys
import llvmlite.binding as llvm
import numpy as np

features = llvm.get_host_cpu_features()
if sys.argv[1:]:
    features["avx512f"] = sys.argv[1] == "wide"
llvm.get_host_cpu_features = lambda: features

from memsolve.crossbar._kernels.batches import LANES, pack_panels

vectors = np.arange(64 * 3, dtype="f4").reshape(64, 3)
panels = np.zeros((64 // LANES, 3, LANES), "f4")
pack_panels(vectors, panels)
assert (panels.transpose(0, 2, 1).reshape(64, 3) == vectors).all()
print("loaded" if pack_panels.stats.cache_hits else "compiled")
"""


def run(code, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=120,
    )
    return done.stdout.strip() or done.stderr.strip().splitlines()[-1]


def test_a_portable_cache_serves_another_processor(tmp_path):
    portable = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": tmp_path}
    assert [run(PACK, host, **portable) for host in ("wide", "narrow")] == ["compiled", "loaded"]


def test_compiled_code_calls_no_kernel():
    """The cache would hold a second copy of the callee, whose sums are in another order."""
    from numba.extending import is_jitted

    from memsolve.crossbar import _kernels

    names = [module.name for module in pkgutil.iter_modules(_kernels.__path__)]
    modules = [import_module(f"{_kernels.__name__}.{name}") for name in names]
    compiled = {each for module in modules for each in vars(module).values() if is_jitted(each)}
    calls = [
        (caller, callee)
        for caller in compiled
        for name in caller.py_func.__code__.co_names
        if is_jitted(callee := caller.py_func.__globals__.get(name))
    ]
    assert len(calls) > 50
    assert [call for call in calls if call[1].targetoptions.get("nogil")] == []


def double(value):
    return 2 * value


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-40], flip_a_bit])
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, suffix, damage):
    import numba

    from memsolve.crossbar._kernels.compiler import kernel

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def is_loaded():
        monkeypatch.setattr(double, "__qualname__", "double")
        compiled = kernel(double)
        assert compiled(21) == 42
        return bool(compiled.stats.cache_hits)

    assert not is_loaded()
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    is_loaded()
    assert is_loaded()


def test_a_disabled_compiler_is_named():
    code = "import memsolve; memsolve.solve([[4, 1], [1, 3]], [1, 2])"
    assert "NUMBA_DISABLE_JIT set; unset it" in run(code, NUMBA_DISABLE_JIT=1)
