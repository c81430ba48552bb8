"""One reader for each file format. Readers give draws, and leave their meaning to `_model`."""
