"""spark-submit jobs/query.py ... takes the flags of `sparksketch query`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["query", *sys.argv[1:]]))
