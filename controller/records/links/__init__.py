"""Judging and showing points that hold each link's predicted and measured level, as those of `run` do."""
