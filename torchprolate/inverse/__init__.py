"""The fixed layer: projection of data on the prolate basis, and synthesis of the image."""
