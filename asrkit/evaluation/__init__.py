"""Error counts, intervals and significance."""
