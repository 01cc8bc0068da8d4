"""The zarr store, and export to other formats."""
