"""The bundled configs, data tables and GNU Radio flowgraphs."""
