import os

# Before numpy loads: on small matrices its threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
