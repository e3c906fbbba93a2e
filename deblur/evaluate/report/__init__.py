"""Pictures of results: the HTML page, and figures."""
