"""What computes the pieces of a job, where that takes more than one table of orbits."""
