"""Rival explanations of a scan. Each takes a fit of its own, and must clearly fit better to win."""
