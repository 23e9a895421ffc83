"""The air: what each slot's copies do at the receivers, and what is counted of that."""
