"""The `mesh` study, which compares schemes for cooperation between caches."""
