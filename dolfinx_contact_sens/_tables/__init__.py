"""Reads columns of numbers from text files, as spreadsheets, programs and machines save them."""

from .read import load, read_table

__all__ = ["load", "read_table"]
