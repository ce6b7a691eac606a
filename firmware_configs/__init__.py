"""Radio profiles: what each firmware configuration can do, and the boot settings that select it."""

from firmware_configs.profiles import BUILT_IN, Profile, check, load

__all__ = ["BUILT_IN", "Profile", "check", "load"]
