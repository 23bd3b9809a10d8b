"""Approximate large sparse matrices from a few of their own rows and columns.

A matrix is a DataFrame of (row, column, value), in any order, whose duplicates add up.
"""

from sparksketch.matrix.decomposition import CUR, cur
from sparksketch.matrix.product import Product, multiply
from sparksketch.matrix.row_sample import RowSample, sample_rows

__all__ = ["CUR", "Product", "RowSample", "cur", "multiply", "sample_rows"]
