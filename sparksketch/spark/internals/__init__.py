"""Spark's private JVM classes, behind Python ones. Where they differ, callers fall back."""
