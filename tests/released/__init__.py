"""What each release promised: its public surface, its numbers and the files that it wrote."""
