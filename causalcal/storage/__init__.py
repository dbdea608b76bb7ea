"""What a result holds, and the file that it is saved to."""
