"""Planning along a recording."""
