"""Fixed points and cycles: finding the one that an orbit has reached, and its exact exponents."""
