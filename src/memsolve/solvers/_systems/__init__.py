"""A matrix on the host and in the memories, and the scaled systems that are made of it."""
