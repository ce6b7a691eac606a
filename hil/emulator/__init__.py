"""A world and the devices in it, served in place of hardware."""
