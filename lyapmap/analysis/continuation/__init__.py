"""Bifurcations along one parameter and in two: continuation, detection and normal forms."""
