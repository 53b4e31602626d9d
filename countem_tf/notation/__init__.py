"""From played notes to beats, metre, key, staves and MusicXML."""
