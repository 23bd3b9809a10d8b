"""spark-submit jobs/query.py ... takes the flags of `sparksketch query`."""

import os
import sys

# This folder's inspect.py would hide the standard library's.
sys.path = [entry for entry in sys.path if entry != os.path.dirname(os.path.realpath(__file__))]

if __name__ == "__main__":
    from sparksketch.cli import main

    sys.exit(main(["query", *sys.argv[1:]]))
