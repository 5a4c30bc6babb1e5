"""Where a path jumps as one draw sweeps its range, with all the others fixed."""
