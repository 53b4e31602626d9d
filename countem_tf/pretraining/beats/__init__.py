"""The beat network's training: music with known beats, played as people play it."""
