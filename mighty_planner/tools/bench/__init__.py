"""The optimiser experiments of the paper, and the problems that they run on."""
