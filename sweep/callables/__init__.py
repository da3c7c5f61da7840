"""Users' functions and classes as Python objects: what their code is, and how it travels."""
