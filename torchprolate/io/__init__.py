"""From the named arrays of a file to a measurement, and from results to files."""
