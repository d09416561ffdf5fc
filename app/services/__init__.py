"""The use cases. They own the transactions, and answer with plain documents."""
