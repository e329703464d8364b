"""`make bench` reaches its end, whatever a benchmark lacks."""

import runpy
from pathlib import Path

main = runpy.run_path(Path(__file__).parents[1] / "benchmarks" / "run_all.py")["main"]


def run(folder, capsys, **scripts):
    for name, code in scripts.items():
        (folder / f"{name}.py").write_text(f'if __name__ == "__main__": {code}')
    (folder / "helper.py").write_text("raise SystemExit('a helper is no benchmark')")
    status = main(["--genes", "tables"], folder)
    output, summary = capsys.readouterr().out.split("Not measured:")
    assert "helper" not in output
    return status, output, summary


def test_what_is_missing_is_named_and_is_no_failure(tmp_path, capsys):
    status, output, summary = run(
        tmp_path,
        capsys,
        a="import a_missing_peer",
        b="print('skipped a broken peer')",
        networks="import sys; print('measured', *sys.argv[1:])",
    )
    assert status == 0
    assert "measured tables" in output
    assert "a.py: skipped: ModuleNotFoundError: No module named 'a_missing_peer'" in summary
    assert "b.py: skipped a broken peer" in summary


def test_a_crash_is_reported_after_the_others_have_run(tmp_path, capsys):
    status, output, summary = run(tmp_path, capsys, a="import os; os._exit(7)", b="print('next')")
    assert status == 1
    assert "next" in output
    assert "a.py: FAILED with exit status 7" in summary
