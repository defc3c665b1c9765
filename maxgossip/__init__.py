"""Every agent knows the largest number held by an agent that is still there."""
