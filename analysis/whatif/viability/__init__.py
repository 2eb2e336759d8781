"""The `viability` study, which estimates whether cooperation between caches saves time."""
