"""Loads gmsh scripts, meshes and CAD files, and follows their parameters."""
