"""The kernels that only exports have. They are translated, and never run in Python."""
