"""The one reader of tables: from a file, however it was saved, to typed columns."""
