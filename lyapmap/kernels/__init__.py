"""What one cell computes, and the CPU and CUDA code that runs it. Arrays in, arrays out."""
