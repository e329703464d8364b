"""What arrays of devices are built from: cells, converters, readouts and calibration."""
