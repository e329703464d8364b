"""Each notebook in examples/ runs without a warning, ends in a plot, and shows what it prints."""

import re

import nbformat
import pytest
from manual import NOTEBOOKS, agree
from notebooks import execute, open_kernel

# Progress bars share stderr with warnings.
PROGRESS_BAR = re.compile(r"\w+: .*\[[\d:]+[<,].*\]")


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    with open_kernel(tmp_path_factory.mktemp("kernel")) as kernel:
        yield kernel


def complaints(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    errors = [output.evalue for output in outputs if output.output_type == "error"]
    stderr = "".join(output.text for output in outputs if output.get("name") == "stderr")
    lines = filter(None, map(str.strip, stderr.splitlines()))
    return errors + [line for line in lines if not PROGRESS_BAR.fullmatch(line)]


def test_notebooks_are_found():
    assert NOTEBOOKS


def results(cell):
    """What a cell printed, and how many plots it drew."""
    outputs = cell.get("outputs", [])
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    return printed, sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_cleanly_and_is_stored_with_its_outputs(path, tmp_path, kernel):
    stored = nbformat.read(path, as_version=4)
    nbformat.validate(stored)
    assert stored.metadata.kernelspec.name == "python3"
    fresh = execute(nbformat.read(path, as_version=4), tmp_path, kernel)
    assert complaints(fresh) == complaints(stored) == []
    *_, last = (cell for cell in fresh.cells if cell.cell_type == "code")
    assert "image/png" in last.outputs[-1].get("data", {})
    for old, new in zip(map(results, stored.cells), map(results, fresh.cells), strict=True):
        assert agree(old[0], new[0]), f"It shows\n{old[0]}\nbut prints\n{new[0]}"
        assert old[1] == new[1]


def test_a_warning_is_noticed_among_progress_bars(tmp_path, kernel):
    source = (
        "import warnings, memsolve\n"
        "memsolve.solve([[4, 1], [1, 3]], [5, 4], progress=True, rng=0)\n"
        "warnings.warn('look here')"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    assert "UserWarning: look here" in complaints(execute(notebook, tmp_path, kernel))[0]


def test_a_notebook_sees_no_name_of_the_one_before(tmp_path, kernel):
    first, second = (
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
        for source in ("import numpy as np", "print('np' in globals())")
    )
    execute(first, tmp_path, kernel)
    assert results(execute(second, tmp_path, kernel).cells[0]) == ("False\n", 0)
