"""The CPU back end: one cell in each SIMD lane."""
