"""The judge, which decides whether an image of any method can be trusted."""
