"""Real processes, measured side by side with Serf and kinship."""
