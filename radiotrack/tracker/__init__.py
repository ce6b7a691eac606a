"""The one tracker: its search, its track manager, its integrity and its warnings."""
