"""One module for each thing that a user asks for. ``hil`` exports their functions."""
