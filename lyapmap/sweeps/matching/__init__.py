"""Telling attractors apart, for `multistability` and `basins` alike."""
