"""The trainer of the paper by Liu, Wu and Koishi (2019)."""
