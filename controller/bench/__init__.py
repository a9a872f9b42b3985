"""The device interfaces, and opening and closing a bench safely."""
