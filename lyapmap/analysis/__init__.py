"""What is computed around a sweep: equilibria and attractors."""
