"""Exact top keys: bound every key, count the candidates, and prove that no other key can enter.

`query` says what is asked, and `loop` answers it. The other modules supply bounds.
"""
