"""Priors: what a sharp scene is expected to look like."""
