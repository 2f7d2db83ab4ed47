"""The mighty command, and the files, reports and experiments behind it."""
