"""Small dense equations, in NumPy and LAPACK alone."""
