"""CSV, JSON, logs and plain text as the command line's input.

The head of each file decides its layout, its types and its decimal mark. A later row that
contradicts them stops the command. Only `scan`, `tasks` and `operands` import pyspark.
"""
