"""HTML pages, their charts, and the progress bar."""
