"""spark-submit jobs/skew.py ... takes the flags of `sparksketch skew`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["skew", *sys.argv[1:]]))
