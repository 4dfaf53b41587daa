"""Model files and input samples. The readers work without PETSc."""
