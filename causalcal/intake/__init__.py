"""From any frame to checked columns, their roles, and the rows to use."""
