"""What the columns of a file or a frame are, by their headings and by their values."""
