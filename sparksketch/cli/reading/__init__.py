"""Open the command line's inputs, in whichever format, as the table that a command works on.

Importing this package does not import pyspark, since some commands start no JVM.
"""
