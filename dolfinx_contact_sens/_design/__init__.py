"""Parameters, values, regions, gmsh import and design velocities."""
