"""What may be committed: a first part and a braking tail, in space seen to be free."""
