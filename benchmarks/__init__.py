"""Speed and memory, beside other programs. See ``docs/methods/performance.md``."""
