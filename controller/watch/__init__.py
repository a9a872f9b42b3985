"""`risloop watch`: a live page that follows a run folder. It only reads."""
