"""How agents find each other. No message here has a field for a value."""
