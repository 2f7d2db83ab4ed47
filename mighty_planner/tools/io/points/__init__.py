"""One reader for each kind of point-cloud file. `point_files.py` chooses among them."""
