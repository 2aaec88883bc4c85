"""Study files, tables and saved results."""
