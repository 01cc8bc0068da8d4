"""A check of classes that lyapmap cannot pass by agreeing with itself."""
