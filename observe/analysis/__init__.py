"""From a `Log` to a `Report`: who was there, what was true, and who was right."""
