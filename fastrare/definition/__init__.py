"""A problem, its event and its files, and how one run sees it."""
