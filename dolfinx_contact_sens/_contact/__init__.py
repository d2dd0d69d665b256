"""Contact between a secondary (slave, non-mortar) surface and a primary (master, mortar) side."""
