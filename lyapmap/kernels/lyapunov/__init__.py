"""The Lyapunov spectrum, and what is concluded from it: class, dimension, extinction and doubt."""
