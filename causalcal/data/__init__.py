"""From any frame to checked columns, their roles, the rows to use, and how those were drawn."""
