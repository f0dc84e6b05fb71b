"""Speed and memory, beside other programs. See ``docs/performance.md``."""
