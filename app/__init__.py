"""The covcast service. Its interface is HTTP and the command line; nothing here is for import."""
