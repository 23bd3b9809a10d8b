"""spark-submit jobs/inspect.py ... takes the flags of `sparksketch inspect`."""

import os
import sys
from importlib import machinery, util

if __name__ == "__main__":
    from sparksketch.cli import main

    sys.exit(main(["inspect", *sys.argv[1:]]))
elif __name__ == "inspect":
    # Any script in this folder finds this file before the standard library's, so hand that over.
    spec = machinery.PathFinder.find_spec("inspect", [os.path.dirname(os.__file__)])
    sys.modules["inspect"] = util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["inspect"])
