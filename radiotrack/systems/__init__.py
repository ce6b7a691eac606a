"""What differs between experiments."""
