"""The maths of radio tracking: arrays in, arrays out. No sockets, files or threads."""
