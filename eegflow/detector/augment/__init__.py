"""Made training examples: real stretches as other machines would record them, with simulated patterns laid over."""
