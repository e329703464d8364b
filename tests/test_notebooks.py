"""Each notebook in examples/ runs from top to bottom, without a warning, and ends in a plot."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "examples").glob("*.ipynb"))
# Progress bars share stderr with warnings.
PROGRESS_BAR = re.compile(r"\w+: .*\[[\d:]+[<,].*\]")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


class OwnInterpreter(KernelSpecManager):
    """Starts this interpreter, whatever kernel the user has installed as python3."""

    def get_kernel_spec(self, kernel_name):
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python")


def execute(notebook, folder):
    environment = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",  # Agg would show no plot
        "IPYTHONDIR": str(folder / "ipython"),  # keeps out the user's start-up files
    }
    manager = AsyncKernelManager(kernel_spec_manager=OwnInterpreter())
    client = NotebookClient(notebook, km=manager, timeout=300)
    return client.execute(cwd=str(folder), env=environment, cleanup_kc=True)


def complaints(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    errors = [output.evalue for output in outputs if output.output_type == "error"]
    stderr = "".join(output.text for output in outputs if output.get("name") == "stderr")
    lines = filter(None, map(str.strip, stderr.splitlines()))
    return errors + [line for line in lines if not PROGRESS_BAR.fullmatch(line)]


def test_notebooks_are_found():
    assert NOTEBOOKS


@each_notebook
def test_notebook_is_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@each_notebook
def test_notebook_runs_cleanly_and_ends_in_a_plot(path, tmp_path):
    notebook = execute(nbformat.read(path, as_version=4), tmp_path)
    assert complaints(notebook) == []
    last_outputs = notebook.cells[-1].get("outputs")
    assert last_outputs
    assert "image/png" in last_outputs[-1].get("data", {})


def test_a_warning_is_noticed_among_progress_bars(tmp_path):
    source = (
        "import warnings, memsolve\n"
        "memsolve.solve([[4, 1], [1, 3]], [5, 4], progress=True, rng=0)\n"
        "warnings.warn('look here')"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    assert "UserWarning: look here" in complaints(execute(notebook, tmp_path))[0]
