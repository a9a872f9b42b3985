"""Radios behind a GNU Radio flowgraph, reached through its ZeroMQ blocks. See docs/gnuradio.md."""
