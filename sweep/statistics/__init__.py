"""Statistics over seeds, as functions from dataset to dataset."""
