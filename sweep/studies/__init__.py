"""The paper's numerical experiments, set beside its printed values."""
