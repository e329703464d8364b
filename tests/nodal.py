"""An array with resistive lines by textbook nodal analysis, to test and time ours against."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def line(cells, terminal):
    """The nodal matrix of one line of unit segments, tied to its terminal at one end."""
    diagonal = np.full(cells, 2.0)
    diagonal[-1 - terminal] = 1.0
    return sp.diags_array([diagonal, -np.ones(cells - 1), -np.ones(cells - 1)], offsets=[0, 1, -1])


def terminal_currents(conductances, ohms, voltages, *, backwards=False, **lu_options):
    """Return the µA into the grounded terminals, for each column of voltages on the others."""
    outputs, inputs = conductances.shape
    devices = sp.diags_array(conductances.ravel() * (ohms * 1e-6))
    input_lines = sp.kron(line(outputs, 0), sp.eye_array(inputs))
    output_lines = sp.kron(sp.eye_array(outputs), line(inputs, -1))
    nodal = sp.block_array([[input_lines + devices, -devices], [-devices, output_lines + devices]])
    factors = splu(sp.csc_array(nodal), **lu_options)
    driven, sensed = np.arange(inputs), outputs * inputs + inputs * np.arange(1, outputs + 1) - 1
    if backwards:
        driven, sensed = sensed, driven
    currents = []
    for start in range(0, voltages.shape[1], 16):
        sources = np.zeros((nodal.shape[0], voltages[:, start : start + 16].shape[1]), order="F")
        sources[driven] = voltages[:, start : start + 16]
        currents.append(factors.solve(sources)[sensed] / (ohms * 1e-6))
    return np.hstack(currents)


def nodal_conductance(conductances, ohms, **lu_options):
    return terminal_currents(conductances, ohms, np.eye(conductances.shape[1]), **lu_options)
