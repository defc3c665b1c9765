"""What agents and coordinators both need of the operating system."""
