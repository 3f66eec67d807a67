"""Boards on a serial port: a parser for each wire format, and the port itself."""
