"""Problems described in files, with no Python."""
