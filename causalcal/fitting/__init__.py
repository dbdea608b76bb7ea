"""One penalized fit as a user meets it: its name, its progress, its notes and errors."""
