"""What is done once for a matrix: it is checked, approximated, scaled, split and programmed."""
