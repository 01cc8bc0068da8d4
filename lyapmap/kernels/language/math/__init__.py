"""The elementary functions, written as statements."""
