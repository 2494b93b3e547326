"""The formats of graphs, other than edge lists."""
