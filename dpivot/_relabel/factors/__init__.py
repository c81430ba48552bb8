"""Signs and rotations: finding the loadings in a sample, and turning every draw to them."""
