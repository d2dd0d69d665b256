"""A multifrontal LU for the small matrices of one rank."""
