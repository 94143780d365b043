"""Read text files and tables as people and their programs really save them."""
