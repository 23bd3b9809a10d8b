"""The ways of finding heavy keys. `strategy` chooses among the exact ones.

A top k can be too flat for a small summary to bound the keys left out. A way that cannot prove its
answer returns None, and something larger is tried.
"""
