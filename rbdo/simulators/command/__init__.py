"""An external solver: its input templates, its process, and picks from its output."""
