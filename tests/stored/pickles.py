"""The sketches of the other fixtures, as each release pickles them.

`python -m tests.stored.pickles` adds this release's, if it is missing. None is ever regenerated.
"""

import pickle

import sparksketch as ss
from tests.stored import standard
from tests.stored.fixtures import FOLDER, recipes

FILE = FOLDER / f"{ss.__version__}.pickle"


def standard_sketches():
    """Filled here, and opened from Spark's bytes: the two have different attributes."""
    filled = {
        f"{kind}.{name}.ours": cls(standard.LG_K).update(keys)
        for kind, cls in standard.CLASSES.items()
        for name, keys in standard.KEYS.items()
    }
    return filled | {file.stem: ss.load(file) for file in standard.FOLDER.glob("*.spark-4.3.*")}


if __name__ == "__main__" and not FILE.exists():
    own = {name: make().update(*rows) for name, (make, *rows) in recipes().items() if rows[0]}
    FILE.write_bytes(pickle.dumps(own | standard_sketches(), protocol=4))
