"""Reading what people give us: models, price lists, times, demand and logs."""
