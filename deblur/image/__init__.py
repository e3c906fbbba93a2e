"""What was observed: pixels, axes, levels and colour."""
