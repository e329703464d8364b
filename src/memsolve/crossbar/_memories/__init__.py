"""Memories that hold a matrix themselves, one kind to a file."""
