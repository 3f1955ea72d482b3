"""Mistakes in a file's geometry or conventions, as the laws of scattering show them."""
