"""spark-submit jobs/heavy_hitters.py ... takes the flags of `sparksketch heavy-hitters`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["heavy-hitters", *sys.argv[1:]]))
