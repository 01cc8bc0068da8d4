"""Fixed points, stability, bifurcations, orbits, basins and control regions."""
