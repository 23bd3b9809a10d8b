"""Answer a top-N query as it was written: find the winning keys, and let Spark run it on those.

`recognition` asks the `guards` and the `rules` for a cut. `search` finds its winners.
"""
