"""Sparse matrices, factorisations and multigrid, through PETSc."""
