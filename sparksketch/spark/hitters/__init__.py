"""The ways of finding heavy keys, behind `heavy_hitters`, `top_k` and their kin."""
