"""A direct solver for matrices that are sums over cells, with all lanes solved at once."""
