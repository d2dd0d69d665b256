"""A deformable primary (master, mortar) side: closest points and contact kinematics."""
