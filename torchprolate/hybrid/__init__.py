"""The fixed layer joined to a network that corrects its coefficients. No Lightning."""
