"""The live monitor, with its default rules, through each kind of incident on real caches."""
