import numpy as np
import tensorflow as tf
from hypothesis import example, given
from hypothesis import strategies as st

from countem_tf.models.paired import Frames, PairedBlock

FRAME_ROWS, CHANNELS = 2, 3


def mix(convolved, now):
    return np.tanh(convolved) + now


def frame_by_frame(frames, taps, bias, dilation):
    def at(number):
        return frames[number] if 0 <= number < len(frames) else np.zeros(frames.shape[1:])

    return np.array(
        [
            mix(at(t - dilation) @ taps[0] + now @ taps[1] + at(t + dilation) @ taps[2] + bias, now)
            for t, now in enumerate(frames)
        ]
    )


@given(
    dilations=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    tiles=st.lists(st.integers(1, 13), min_size=1, max_size=4),
)
@example(dilations=[4, 4], tiles=[1, 1, 1])  # nothing comes out before the last tile
@example(dilations=[1, 2], tiles=[4, 4, 4])
def test_blocks_fed_in_any_tiles_equal_the_three_products(dilations, tiles):
    rng = np.random.default_rng(0)
    expected = frames = rng.normal(size=(sum(tiles), FRAME_ROWS, CHANNELS))
    blocks = []
    for dilation in dilations:
        taps, bias = rng.normal(size=(3, CHANNELS, CHANNELS)), rng.normal(size=CHANNELS)
        expected = frame_by_frame(expected, taps, bias, dilation)
        blocks.append(PairedBlock(tf.constant(taps), tf.constant(bias), mix, dilation, FRAME_ROWS))

    pasts, found = [block.silence for block in blocks], []
    for number, tile in enumerate(np.split(frames, np.cumsum(tiles)[:-1]), 1):
        hidden = Frames.of(tf.reshape(tile, [-1, CHANNELS]), tf.constant(len(tile)))
        for index, block in enumerate(blocks):
            hidden, pasts[index] = block(hidden, pasts[index], number == len(tiles))
        found.append(hidden.in_order(lambda rows: tf.reshape(rows, [-1, FRAME_ROWS, CHANNELS])))
    np.testing.assert_allclose(np.concatenate(found), expected, atol=1e-12)
