"""Run every benchmark in a process of its own, and end by listing what was skipped or failed.

python benchmarks/run_all.py [--matrices FOLDER] [--readings PCM RRAM] [--genes FOLDER]

A benchmark is a script in this folder. It prints a line that starts with "skipped" for each peer
or data set that it has to do without. Only a script that fails makes the exit status 1.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve()


def commands(folder: Path, data: argparse.Namespace) -> list[list[str]]:
    scripts = [
        path
        for path in sorted(folder.glob("*.py"))
        if path != HERE and '__name__ == "__main__"' in path.read_text("utf-8")
    ]
    arguments = {"accuracy": data.readings, "networks": data.genes}
    listed = [[str(path), *arguments.get(path.stem, [])] for path in scripts]
    return listed + [[str(folder / "matrices.py"), matrices] for matrices in data.matrices]


def run(command: list[str]) -> tuple[list[str], bool]:
    """Show a script's output as it comes. Return what it left undone, and whether it failed."""
    undone, last = [], ""
    with subprocess.Popen(
        [sys.executable, "-u", *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        encoding="utf-8",
        errors="replace",
    ) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            last = line.strip() or last
            if line.lstrip().startswith("skipped"):
                undone.append(last)
    if process.returncode == 0:
        return undone, False
    if re.match(r"ModuleNotFoundError: No module named '(?!memsolve)", last):
        return [*undone, f"skipped: {last}"], False
    return [*undone, f"FAILED with exit status {process.returncode}: {last}"], True


def main(arguments: list[str] | None = None, folder: Path = HERE.parent) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--matrices", nargs="*", default=[], help="folders of .mtx files")
    parser.add_argument("--readings", nargs="*", default=[], help="CSV files, as for accuracy.py")
    parser.add_argument("--genes", nargs="*", default=[], help="a folder of expression tables")
    data = parser.parse_args(arguments)
    summary = [] if data.matrices else ["matrices.py: skipped real matrices, without MATRICES="]
    failures = 0
    for command in commands(folder, data):
        name, start = Path(command[0]).name, time.monotonic()
        print("\n==>", name, *command[1:], flush=True)
        undone, has_failed = run(command)
        print(f"<== {name} took {time.monotonic() - start:.0f} s")
        summary += [f"{name}: {line}" for line in undone]
        failures += has_failed
    print("\nNot measured:" if summary else "\nNothing was skipped.", *summary, sep="\n  ")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
