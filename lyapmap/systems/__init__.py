"""A model's parsed equations, and what they show: angles, forcing, conserved sums, the interior fixed point."""
