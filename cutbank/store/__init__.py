"""The database: its schema, its views, and all reading and writing. Start at `cutbank.store.projects.open_store`."""
