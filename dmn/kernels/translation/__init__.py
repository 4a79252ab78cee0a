"""From a kernel's Python source to plain statements, and from those to machine code."""
