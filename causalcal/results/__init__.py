"""The public classes of results. Each question describes its effects, and words itself."""
