"""spark-submit jobs/build.py ... takes the flags of `sparksketch build`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["build", *sys.argv[1:]]))
