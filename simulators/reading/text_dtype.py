"""The dtype for a column of texts, which is the same under pandas 2 and 3."""

import numpy as np
import pandas as pd

# What pandas 3 calls "str". To pandas 2 that word means Python's objects, or NumPy's texts as wide as the longest.
TEXT_DTYPE = pd.StringDtype("pyarrow", na_value=np.nan)
