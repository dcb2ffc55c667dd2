"""Formats whose columns have types: Parquet, WAV, NumPy and MATLAB.

Each gives a `typed_columns.TypedColumns`, of which `tables.typed_table` makes a table.
"""
