"""A rig's devices taken together: opening them, their time, and carrying out a plan."""
