"""The picture: a `Trail` of frames is drawn by `picture.draw`, and goes to an array, a window or a video.

`frames`, `options`, `renderer` and `overlay` load no pygame until something is drawn.
"""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # pygame's greeting would end up in piped output
