"""What builds on the model: comparison, validation, scenarios, uncertainty."""
