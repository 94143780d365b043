"""The experiments of Li, Wu and Zhang (arXiv 1705.02421), repeated on one day."""
