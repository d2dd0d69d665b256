"""Design velocities: how parameters move the mesh."""
