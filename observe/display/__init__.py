"""A `Report` in a terminal, as JSON, as a plot or as a page."""
