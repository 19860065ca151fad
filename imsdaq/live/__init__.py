"""A read-only page that shows a run, a campaign or tuning while it happens."""
