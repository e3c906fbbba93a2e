"""Our figures beside those of other tools, measured in the same run."""
