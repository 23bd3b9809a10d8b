"""Sketches on Spark: `questions` open `sources`, and the `engine` runs them."""
