"""Recognise a raw colour mosaic, whose photosites can be compared only with those of their own colour."""

import numpy as np

from restore.image.sensor.channel import Channel

_PERIODS = (2, 4, 6)  # Bayer, quad Bayer, X-Trans
_SAMPLES = 2048
_FEWEST_SAMPLES = 200
_CLOSER = 0.6  # the share of sites; noise gives 0.5, and a scene less


def mosaic_period(channel: Channel) -> int:
    """The distance at which the colour pattern repeats, or 1 if there is none.

    In a plain frame, a sample is no more like a far one than like a near one. In a mosaic it is more like the one a
    whole period away than like a nearer one of another colour.
    """
    lags = np.arange(1, max(_PERIODS) + 1)
    centres, around = channel.sample(_SAMPLES, np.hstack([np.outer(way, lags) for way in ((0, 1), (1, 0))]))
    gaps = abs(around - centres[:, None]).reshape(-1, len(lags))
    for period in _PERIODS:
        lead = gaps[:, 0 if period == 2 else 1] - gaps[:, period - 1]
        decided = np.count_nonzero(abs(lead) > 0)
        if decided >= _FEWEST_SAMPLES and np.count_nonzero(lead > 0) > _CLOSER * decided:
            return period
    return 1
