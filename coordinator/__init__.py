"""Discovery: who is out there. The coordinator never sees a value."""
