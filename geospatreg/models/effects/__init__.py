"""What a fitted model implies: impacts, predictions and the fields of its layer."""
