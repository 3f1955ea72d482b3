"""The checks. Each looks at a candidate, and returns a finding or None."""
