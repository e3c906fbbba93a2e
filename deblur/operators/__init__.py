"""Linear operators: convolution, gradients and frames."""
