"""Private: runs, chunks and events in SQL."""
