"""Before stage 1: a data file becomes the draft of a study."""
