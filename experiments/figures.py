"""Another name for `hpvlab.figures`, and for its `style`."""

import sys

from hpvlab import figures

sys.modules[f"{__name__}.style"] = figures.style
sys.modules[__name__] = figures
