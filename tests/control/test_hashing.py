from collections import Counter

import numpy as np
import pytest

from testbed.control._hashing import SLOTS, flow_hash, hash_bases, index_of, ports_of, slot_ends

WORD = 2**32


def lookup3(data, basis):
    """Jenkins's hashlittle for up to 12 bytes, with its final mix written out step by step."""

    def mixed(x, y, bits):
        return ((x ^ y) - (y << bits | y >> 32 - bits)) % WORD

    start, padded = 0xDEADBEEF + len(data) + basis, data.ljust(12, b"\0")
    a, b, c = ((start + int.from_bytes(padded[i : i + 4], "little")) % WORD for i in (0, 4, 8))
    c = mixed(c, b, 14)
    a = mixed(a, c, 11)
    b = mixed(b, a, 25)
    c = mixed(c, b, 16)
    a = mixed(a, c, 4)
    b = mixed(b, a, 14)
    return mixed(c, b, 24)


def test_the_hash_is_lookup3_of_the_ports_in_network_order():
    for src, dst, basis in np.random.default_rng(1).integers(2**16, size=(200, 3)).tolist():
        assert flow_hash(src, dst, basis) == lookup3(src.to_bytes(2) + dst.to_bytes(2), basis)


def test_two_switches_choose_evenly_and_independently():
    bases = hash_bases(1, 2)
    picks = Counter(tuple(flow_hash(*ports_of(i), b) % 4 for b in bases) for i in range(8000))
    assert len(picks) == 16 and np.allclose(list(picks.values()), 500, atol=80)


def test_bases_differ_by_switch_and_by_seed_and_repeat():
    assert len(set(hash_bases(1, 5000))) == 5000
    assert hash_bases(1, 20) == hash_bases(1, 20) != hash_bases(2, 20)


@pytest.mark.parametrize("index", [0, 49_999, 50_000, 3_000_000, 100_000_000])
def test_a_flows_ports_are_valid_and_give_back_its_number(index):
    assert all(1024 < port < 2**16 for port in ports_of(index))
    assert index_of(*ports_of(index)) == index


def test_slots_are_shared_by_weight_and_a_zero_weight_gets_none():
    assert list(slot_ends((0, 3, 0, 1))) == [0, SLOTS * 3 // 4, SLOTS * 3 // 4, SLOTS]
    for weights in np.random.default_rng(1).uniform(size=(50, 7)):
        slots = np.diff([0, *slot_ends(tuple(weights))])
        assert slots.sum() == SLOTS and np.allclose(slots, SLOTS * weights / weights.sum(), atol=1)
