"""Private: Bokeh pages and their server."""
