"""MusicXML as it is played: `document`, then `parts` and `marks`, `repeats`, `routes`, `perform`."""
