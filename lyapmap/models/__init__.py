"""Models as users give them: the classes, model files and the built-in ones. Each kind has a file of its own."""

# Importing a kind registers it, so that model files and stores of that kind can be read.
from lyapmap.models import flow as flow
from lyapmap.models import map as map
