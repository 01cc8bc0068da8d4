"""Results as files and tables for other programs."""
