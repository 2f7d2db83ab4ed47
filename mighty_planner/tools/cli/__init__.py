"""The mighty command."""
