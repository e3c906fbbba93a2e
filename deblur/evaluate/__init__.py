"""Evaluating results: simulation, the papers' experiments, and the report."""
