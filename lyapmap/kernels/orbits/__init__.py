"""Orbits without their tangent vectors: starting, iterating, recording and comparing them."""
