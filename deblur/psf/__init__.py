"""Point-spread functions, and where they come from."""
