"""Filtered historical simulation: the model gives the size of the risk, and the window's own days give its shape."""
