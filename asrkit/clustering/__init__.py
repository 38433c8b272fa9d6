"""Parameter tying."""
