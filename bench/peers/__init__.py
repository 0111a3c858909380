"""Other libraries' filters on a case. Each is timed over its filtering loop alone."""
