"""Formulas as people type them: reading, the hints for what cannot be read, and writing."""
