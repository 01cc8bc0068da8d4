"""Text to expression graph and back: parsing, calculus, evaluation and printing. Knows no Map."""
