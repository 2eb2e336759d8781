"""TCP reassembly."""
