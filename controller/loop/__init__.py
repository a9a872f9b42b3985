"""The stages of the loop: channels, design, apply, measure, record."""
