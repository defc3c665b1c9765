"""What several of the lab's rooms need."""
