"""MIDI: messages from engine events, ports, and files."""
