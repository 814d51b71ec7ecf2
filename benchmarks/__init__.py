"""The benchmarks. README.md lists them, and says how to run them."""
