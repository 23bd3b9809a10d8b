# More than the head from which a layout is detected, and than the block that is tried out.
FILLER_ROWS = 11_000
FILLER_KEY = "f" * 100
FILLER = f"{FILLER_KEY},1\n" * FILLER_ROWS
