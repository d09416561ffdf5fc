"""Routes and schemas: translate HTTP, call a service, and nothing more."""
