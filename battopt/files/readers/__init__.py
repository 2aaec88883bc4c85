"""The one reader of tables: from a file as people save it, to checked rows in battopt's own names and units."""
