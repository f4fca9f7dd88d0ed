"""What the solvers share: the descent loop, data matrices and the rounding floor."""
