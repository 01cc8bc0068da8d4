"""Fixed points, cycles and equilibria: finding them, and their stability."""
