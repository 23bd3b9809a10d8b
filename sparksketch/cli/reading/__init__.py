"""Turn the command line's inputs into a DataFrame: the right rows, or an error that says why not.

Text-based files flow one way: files → heads → records → cells → weights → checked rows.
Importing this package does not import pyspark, since some commands start no JVM.
"""

from sparksketch.cli.reading.formats import check
from sparksketch.cli.reading.options import add_options
from sparksketch.cli.reading.table import Table, read
from sparksketch.core.paths import qualified
from sparksketch.readers.text.failures import explain

__all__ = ["Table", "add_options", "check", "explain", "qualified", "read"]
