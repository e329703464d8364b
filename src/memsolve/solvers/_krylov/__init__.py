"""Subspaces that grow by one direction at a time, and the best solution within each."""
