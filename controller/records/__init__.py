"""The run store, and the exports, checks and reports made from it."""
