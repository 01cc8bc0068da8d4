"""The file formats that results are exported to."""
