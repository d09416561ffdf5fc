"""The search for an optimum, and the estimates that it leaves. The components build on it."""
