"""Private: blocks, their algebra, and the stream of phase that feeds them."""
