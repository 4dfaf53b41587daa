"""All the PETSc, SLEPc and MPI plumbing. A tall block is the NumPy array of this rank's rows."""
