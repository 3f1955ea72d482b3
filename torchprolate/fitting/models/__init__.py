"""Forward models with their derivatives, and the materials that they are made of."""
