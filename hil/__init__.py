"""Everything that touches the outside: devices, the emulator, files and commands."""
