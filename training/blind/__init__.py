"""Training of the network that tells a sharp photograph from a blurred one. See docs/blind.md."""
