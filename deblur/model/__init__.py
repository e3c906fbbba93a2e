"""What is minimised: blur and boundaries, gradients, frames, noise, and kernels."""
