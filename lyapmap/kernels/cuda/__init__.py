"""The CUDA back end: one cell in each GPU thread, through CuPy's RawKernel."""
