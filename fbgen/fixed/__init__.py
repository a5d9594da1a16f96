"""Integer graphs, the quantizer that makes them and the reference that runs them."""
