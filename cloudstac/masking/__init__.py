"""A scene in, a result out. Nothing here knows an item or a catalogue."""
