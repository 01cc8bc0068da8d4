"""Fixed points and cycles: finding them, their stability, continuation and normal forms."""
