"""What every layer shares: errors, options, ions, notices, what is plausible, locks and plugins."""
