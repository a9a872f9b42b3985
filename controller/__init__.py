"""The model, the designs, the loop, the records and the command line."""
