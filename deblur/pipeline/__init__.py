"""From an array to its restoration: survey it, plan, solve tile by tile, and check the result."""
