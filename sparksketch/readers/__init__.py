"""Bytes to rows, without Spark."""
