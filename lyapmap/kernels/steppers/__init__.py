"""What takes an orbit from one step to the next, with its tangent vectors."""
