"""From a rig to the state of a mover: its body, its tolerances and the placing of its links."""
