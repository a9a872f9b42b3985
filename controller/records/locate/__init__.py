"""How the records of `risloop locate` are judged and shown."""
