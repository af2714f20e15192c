"""Reads a column of numbers from a CSV file, as spreadsheets in any country save it."""

from hpcipm.case.measurements.column import Column, read_column

__all__ = ["Column", "read_column"]
