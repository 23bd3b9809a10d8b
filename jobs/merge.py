"""spark-submit jobs/merge.py ... takes the flags of `sparksketch merge`."""

import sys

from sparksketch.cli import main

if __name__ == "__main__":
    sys.exit(main(["merge", *sys.argv[1:]]))
