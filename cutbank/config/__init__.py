"""`cutbank.toml`: its tables, durations and cron expressions."""
