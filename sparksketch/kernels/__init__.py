"""The hot loops. Each exists twice with equal results: in `portable` and in `compiled_*`.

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
raise_registers = dispatched(portable.raise_registers)
highest_ranks = dispatched(portable.highest_ranks, row_cost=10)
lowest_hashes = dispatched(portable.lowest_hashes, row_cost=10)
add_to_bit_counters = dispatched(portable.add_to_bit_counters, row_cost=50)
add_cauchy = dispatched(portable.add_cauchy, row_cost=50)
