"""GNU Radio flowgraphs, through their ZeroMQ PUSH and PUB sinks."""
