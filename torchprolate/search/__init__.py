"""The search for an image that fits: starts, continuation over a sweep, and rival explanations."""
