"""A sweep in tiles: their size, where they are computed, and the store that they go into."""
