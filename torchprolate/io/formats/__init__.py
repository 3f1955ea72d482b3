"""A reader for each file format, from bytes to named arrays. They know no physics."""
