"""The language of cell programs: statements, arithmetic, elementary functions, and lowering a Map to them."""
