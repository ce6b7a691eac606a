"""Playback: the emulator makes each epoch's samples, and one Pluto sends them to itself.

The channel is emulated and the radio is real, as with a channel emulator or a GNSS simulator.
"""
