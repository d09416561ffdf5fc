"""HTTP only: each route translates a request, calls one use case, and sends what it returns."""
