"""The device back ends: one cell in each thread."""
