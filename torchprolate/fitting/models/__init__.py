"""The physics of a fit: the wave model, and the materials that it can hold."""
