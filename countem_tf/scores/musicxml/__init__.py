"""MusicXML as it is played. `reader` shows the steps."""
