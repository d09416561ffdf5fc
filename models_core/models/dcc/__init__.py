"""The DCC family: a variance equation times a correlation equation, estimated in two steps."""
