"""Node types: where a trial samples, and with which weights."""
