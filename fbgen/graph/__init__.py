"""Frame-to-frame linear graphs: what families build and everything else consumes."""
