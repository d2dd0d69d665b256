"""Node-to-segment contact, the scheme of the papers."""
