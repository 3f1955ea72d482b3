"""Disk prolate spheroidal wave functions, in NumPy and SciPy alone."""
