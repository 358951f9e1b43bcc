"""What is made from a table of molecules: drift, resolution and images."""
