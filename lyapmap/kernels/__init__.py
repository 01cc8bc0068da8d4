"""What a cell computes (begin with life.py), the language that it is written in, and the back ends that run it."""
