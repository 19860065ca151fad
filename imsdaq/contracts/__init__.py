"""What every driver must do in each role, as pytest tests. docs/plugins.md says how to run them."""
