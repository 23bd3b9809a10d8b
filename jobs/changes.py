"""spark-submit jobs/changes.py ... takes the flags of `sparksketch changes`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["changes", *sys.argv[1:]]))
