"""The paper's simulated scenarios and a sampler for them."""
