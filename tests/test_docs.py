"""The code in the README and the manual runs. Each page is one script."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = {page.name: "\n".join(BLOCK.findall(page.read_text("utf-8"))) for page in PAGES}


def run(script, folder):
    command = [sys.executable, "-W", "error::RuntimeWarning", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [name for name, script in SCRIPTS.items() if script])
def test_the_code_of_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(SCRIPTS[page], "utf-8")
    run("page.py", tmp_path)


def test_the_demo_prints_its_counts_and_saves_its_plot(tmp_path):
    assert "998,752" in run(ROOT / "examples" / "demo.py", tmp_path)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
