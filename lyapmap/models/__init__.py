"""Maps: formulas, their derivatives, model files and map-to-map transforms."""
