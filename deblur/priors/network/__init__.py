"""The learned prior: trained networks, and how they are run."""
