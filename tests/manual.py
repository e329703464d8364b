"""Runs the code of the manual. As a script, it writes the outputs into pages and notebooks.

A page is one script, made of its ``python`` blocks. What a block prints stands in a ``text``
block right after it, and a figure that it saves is kept if the page shows ``images/`` + its name.
"""

import io
import math
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?P<source>^```python\n(?P<code>.*?)^```\n)(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))

_END_OF_BLOCK = "<end of block>"
_PREFIXES = {"f": -15, "p": -12, "n": -9, "µ": -6, "m": -3, "k": 3, "M": 6}
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*\.?\d*(?:e[-+]?\d+)?)(?: ?([fpnµmkM]?)(?=[Js]\b))?")


def run(script, folder):
    command = [sys.executable, "-X", "utf8", "-W", "error::RuntimeWarning", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_here(script, folder):
    """Like `run`, without the seconds that a new interpreter takes to load its libraries."""
    with (
        chdir(folder),
        redirect_stdout(io.StringIO()) as output,
        warnings.catch_warnings(action="ignore"),
        plt.rc_context(),
    ):
        warnings.simplefilter("error", RuntimeWarning)
        try:
            runpy.run_path(str(script), run_name="__main__")
        finally:
            plt.close("all")
    return output.getvalue()


def run_page(page, folder):
    """Return what the page shows for each of its blocks, and what each prints now."""
    blocks = list(BLOCK.finditer(page.read_text("utf-8")))
    mark = f"if __name__ == '__main__': print({_END_OF_BLOCK!r})\n"
    (folder / "page.py").write_text("".join(block["code"] + mark for block in blocks), "utf-8")
    starts_processes = any("__main__" in block["code"] for block in blocks)
    printed = (run if starts_processes else run_here)("page.py", folder)
    outputs = printed.split(_END_OF_BLOCK + "\n")[:-1]
    return [(block["shown"] or "", text) for block, text in zip(blocks, outputs, strict=True)]


def agree(shown, printed):
    """Whether the words are the same, and the numbers as near as two processors leave them.

    Rounding differs between processors, so a noisy solve may take a step more or less, and its
    last residual is known only to be tiny.
    """

    def parse(text):
        numbers = [
            float(digits.replace(",", "")) * 10.0 ** _PREFIXES.get(prefix, 0)
            for digits, prefix in _NUMBER.findall(text)
        ]
        is_residual = ["e-" in digits for digits, _ in _NUMBER.findall(text)]
        return _NUMBER.sub(" # ", text).split(), numbers, is_residual

    (words, numbers, is_residual), (new_words, new_numbers, _) = parse(shown), parse(printed)
    return words == new_words and all(
        math.isclose(old, new, rel_tol=0.25, abs_tol=1e-7 if tiny else 0)
        for old, new, tiny in zip(numbers, new_numbers, is_residual, strict=True)
    )


def refresh_page(page, folder):
    outputs = (printed for _, printed in run_page(page, folder))

    def with_output(block):
        lines = [line.rstrip() for line in next(outputs).splitlines()]
        return block["source"] + ("\n".join(["", "```text", *lines, "```", ""]) if lines else "")

    page.write_text(text := BLOCK.sub(with_output, page.read_text("utf-8")), "utf-8")
    for figure in folder.glob("*.png"):
        if f"images/{figure.name}" in text:
            shutil.copy(figure, ROOT / "docs" / "images")


def refresh_notebook(path, folder):
    import nbformat
    from notebooks import execute, open_kernel

    with open_kernel(folder) as kernel:
        notebook = execute(nbformat.read(path, as_version=4), folder, kernel)
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if "outputs" in cell:  # without its progress bars
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *NOTEBOOKS]:
        print(path.name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            (refresh_page if path.suffix == ".md" else refresh_notebook)(path, Path(folder))
