"""Known values: reference tables, the literature, and matching ions to them."""
