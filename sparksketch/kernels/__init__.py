"""The hot loops. Each exists twice with equal results: in `portable` and in `compiled`.

Keys arrive as Arrow arrays without nulls, of int64 or of large_binary.
"""

from sparksketch.kernels import portable
from sparksketch.kernels.dispatch import dispatched

hash_keys = dispatched(portable.hash_keys)
number_keys = dispatched(portable.number_keys)
find_keys = dispatched(portable.find_keys)
sum_by = dispatched(portable.sum_by)
sum_buckets = dispatched(portable.sum_buckets)
rows_above = dispatched(portable.rows_above)
checksum = dispatched(portable.checksum)
add_to_rows = dispatched(portable.add_to_rows)
add_to_signed_rows = dispatched(portable.add_to_signed_rows)
set_rank_bits = dispatched(portable.set_rank_bits)
