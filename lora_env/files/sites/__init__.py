"""Site files: positions as people save them."""
