"""Whether stored fits can be trusted."""

import numpy as np

from popfit.schema.flags import is_trusted
from popfit.schema.quantity import OK
from popfit.support.numerics.arrays import Mask


def are_trusted(status: np.ndarray, flags: np.ndarray) -> Mask:
    texts = flags.ravel().tolist()
    verdicts = {text: is_trusted(text) for text in set(texts)}
    return np.array([verdicts[text] for text in texts], bool).reshape(flags.shape) & (status == OK)
