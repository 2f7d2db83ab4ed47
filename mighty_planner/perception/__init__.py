"""From scans to occupied, free and unknown space, and to moving obstacles."""
