"""Files as people and other tools save them: text, tables, logs and captures."""
