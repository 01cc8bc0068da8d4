"""What one cell does, and in which order."""
