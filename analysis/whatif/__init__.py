"""Studies that replay a trace, to say what another cache would have done with it."""
