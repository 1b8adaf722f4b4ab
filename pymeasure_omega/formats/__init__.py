"""Private: users' files, in and out."""
