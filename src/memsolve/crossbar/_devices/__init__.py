"""Descriptions of single devices."""
