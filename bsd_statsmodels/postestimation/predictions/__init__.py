"""What a fit predicts, with errors by the delta method."""
