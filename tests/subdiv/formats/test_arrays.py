import io

import numpy as np
import pytest

from subdiv.model.instance import Instance


def archive(**arrays):
    data = io.BytesIO()
    np.savez(data, **arrays)
    return data.getvalue()


def test_values_and_flags_turn_together(load):
    data = archive(values=[[1, 2], [3, 4], [5, 6]], divisible=[True, False])
    expected = Instance([[1, 3, 5], [2, 4, 6]], [[1, 1, 1], [0, 0, 0]])
    assert load(data, ".npz", orientation="goods-down").instance == expected


@pytest.mark.parametrize(
    ("offset", "byte"), [(8, 1), (10, 9)], ids=["encrypted", "unknown compression"]
)
def test_an_archive_that_cannot_be_unpacked_is_refused(refusal, offset, byte):
    data = bytearray(archive(values=[[1]]))
    directory_entry = data.index(b"PK\x01\x02")
    data[directory_entry + offset] = byte
    assert "not a readable NumPy file" in refusal(bytes(data), ".npz")


def test_a_damaged_header_is_refused(refusal):
    data = io.BytesIO()
    np.save(data, [[1]])
    assert "not a readable NumPy file" in refusal(data.getvalue().replace(b"1)", b"1 "), ".npy")
