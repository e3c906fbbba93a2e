"""Run a paper's experiment from its YAML file, and set the figures beside the printed ones."""
