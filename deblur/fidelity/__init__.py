"""Data terms: how far a blurred estimate is from the observation."""
