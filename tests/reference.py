"""The device model in plain NumPy: the oracle of the kernels, and their speed baseline."""

import numpy as np


def program_and_verify(device, targets, rng):
    """Return each device's conductance, its pulse count, and whether it missed."""
    reset, span = device.reset_conductance, 1.2 * device.max_conductance - device.reset_conductance
    current = 500 * (1 - np.sqrt(np.maximum(targets - reset, 0) / span))
    shift = rng.normal(0, device.current_spread, targets.shape)
    step, last_sign = np.full(targets.shape, device.current_step), np.zeros(targets.shape)
    conductance, pulses = np.zeros(targets.shape), np.zeros(targets.shape, int)
    pending = np.ones(targets.shape, bool)
    for _ in range(device.max_steps):
        nominal = reset + span * np.clip(1 - (current + shift) / 500, 0, 1) ** 2
        after = nominal * rng.lognormal(0, device.pulse_spread, targets.shape)
        conductance[pending] = after[pending]
        pulses += pending
        error = after * rng.normal(1, device.read_noise, targets.shape) - targets
        pending &= np.abs(error) >= device.verify_margin
        step[np.sign(error) * last_sign < 0] /= 2
        last_sign = np.sign(error)
        current = np.clip(current + last_sign * step, 0, 500)
    return conductance, pulses, pending


class ReferenceRead:
    """Reads the devices of a programmed crossbar of `PCMDevice`, one by one."""

    def __init__(self, crossbar, dtype=np.float64):
        array, device = crossbar._readout.array, crossbar.device
        self.device, self.unit, self.dtype = device, array.unit, dtype
        self.rows = np.repeat(np.arange(crossbar.shape[0]), np.diff(array.row_starts))
        self.row_count, self.columns = crossbar.shape[0], array.columns.astype(np.intp)
        self.sign = np.copysign(1, array.cells.conductance).astype(dtype)
        self.conductance = np.abs(array.cells.conductance).astype(dtype)
        self.exponent = (array.cells.drift * 1e-5).astype(dtype)
        self.slope = (array.cells.slope / 32 * device.iv_spread).astype(dtype)
        f = np.polynomial.Polynomial((0, *device.iv_polynomial))
        self.low, self.high = (float(0.2 * f(v) / f(0.2)) for v in device.read_window)

    def product(self, vector, rng, *, elapsed=0.0, adc_bits=None):
        """With `adc_bits`, each current is converted alone. Without, currents just add."""
        peak = np.abs(vector).max()
        inputs = (vector / peak).astype(self.dtype)[self.columns]
        log_age = float(np.log1p(elapsed / self.device.drift_onset))
        conductance = self.conductance * np.exp(-log_age * self.exponent)

        def read(drive):
            noise = self.device.read_noise * rng.standard_normal(conductance.shape, self.dtype)
            tilt = self.slope * (drive - (0.2 if self.low else 0))
            current = conductance * (drive * (1 + noise) + tilt)
            if adc_bits is None:
                return current
            step = 1.2 * self.device.max_conductance * self.high / (2**adc_bits - 1)
            return np.clip(np.rint(current / step), 0, 2**adc_bits - 1) * step

        currents = read(self.low + (self.high - self.low) * np.abs(inputs)) - read(self.low)
        terms = (self.sign * currents).sum(axis=0) * np.sign(inputs)
        sums = np.bincount(self.rows, terms, self.row_count)
        return sums * (peak * self.unit / (self.high - self.low))
