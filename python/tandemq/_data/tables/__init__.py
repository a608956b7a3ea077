"""Text, numbers, tables and archives, read and written with no model in sight."""
