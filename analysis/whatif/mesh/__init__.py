"""The `mesh` study."""
