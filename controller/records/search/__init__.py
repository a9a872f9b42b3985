"""How a stored search is judged and shown."""
