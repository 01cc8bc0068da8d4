"""Axes, tiles and classification, and running tiles locally or on Dask."""
