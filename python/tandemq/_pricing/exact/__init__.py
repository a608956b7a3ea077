"""One model, solved or measured by the compiled core."""
