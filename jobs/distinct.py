"""spark-submit jobs/distinct.py ... takes the flags of `sparksketch distinct`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["distinct", *sys.argv[1:]]))
