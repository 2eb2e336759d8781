"""The `viability` study."""
