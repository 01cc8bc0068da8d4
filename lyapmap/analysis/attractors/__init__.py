"""Orbits, basins, and telling attractors apart."""
