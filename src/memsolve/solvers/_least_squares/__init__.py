"""Least squares, with one rectangular matrix in the memory and AᴴA never formed."""
