"""Matplotlib figures and the explorer."""
