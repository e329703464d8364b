"""The example that looks for the cheapest design."""

import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import scipy.io
import scipy.sparse as sp

EXAMPLE = Path(__file__).parents[2] / "examples" / "cheapest_design.py"


def test_only_designs_that_always_solve_in_hardware_are_ranked():
    table = pd.DataFrame(
        {
            "adc_bits": [2, 2, 4, 4, 6, 6, 8, 8],
            "converged": [True, True, True, False, True, True, True, True],
            "fallback": [False, True, False, False, False, False, False, False],
            "energy": [1, 1, 1, 1, 2, 4, 5, 5],
            "programming_energy": [0, 0, 0, 0, 100, 100, 0, 0],
        }
    ).assign(devices_per_element=1, slices=1, device_count=1, refinements=1)
    rank = runpy.run_path(str(EXAMPLE))["rank"]
    assert rank(table, solves=100)[["adc_bits", "joules_per_solve"]].to_numpy().tolist() == [
        [6, 4],
        [8, 5],
    ]
    assert rank(table, solves=1).adc_bits.tolist() == [8, 6]


def test_it_reads_a_matrix_market_file(tmp_path):
    path = tmp_path / "chain.mtx"
    scipy.io.mmwrite(path, sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(12, 12)))
    command = [sys.executable, EXAMPLE, path, "--rtol", "1e-2"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "solved 12 equations" in result.stdout, result.stderr
    assert "Cheapest: devices_per_element=" in result.stdout
