"""Readers and writers of the files that users save: channels, designs and tables."""
