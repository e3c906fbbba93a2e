"""Several frames of one scene, reduced to one picture and its blur."""
