"""What kernels are made of: compilation, rows, arithmetic and time."""
