"""The proofs of the safety rule, and the braking trajectory. Nothing here chooses what to fly."""
