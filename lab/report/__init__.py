"""What a cluster did, read from its logs."""
