import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpd.core.timegrid import HOUR, Grid
from hpd.domain.contract import Block, BlockLedger, Contract


def flags(digits):
    return np.array([digit == "1" for digit in digits])


def test_blocks_are_numbered_from_midnight_and_measured_across_it():
    found = Contract(120, 2, 120).blocks(flags("1001110100010"), Grid(0, HOUR, 13), 4 * HOUR)
    assert found == [
        Block(3 * HOUR, 6 * HOUR, 1, 120, within_contract=False),
        Block(7 * HOUR, 8 * HOUR, 2, 60, within_contract=False),
        Block(11 * HOUR, 12 * HOUR, 3, 180, within_contract=False),
    ]


def test_limits_that_are_no_whole_number_of_slots_are_rounded_to_the_safe_side():
    ledger = BlockLedger.unused([Contract(100, 3, 20), Contract()], 15 * 60)
    assert (ledger.longest[0], ledger.gap[0], ledger.has_limits.tolist()) == (6, 2, [True, False])


@given(
    st.builds(
        Contract,
        st.none() | st.integers(10, 300),
        st.none() | st.integers(0, 3),
        st.none() | st.integers(0, 300),
    ),
    st.lists(st.booleans(), min_size=16, max_size=16).map(np.array),
)
def test_the_ledger_allows_just_what_the_record_finds_within_the_contract(contract, blocked):
    days = (blocked[:8], Grid(0, HOUR, 8), 0), (blocked, Grid(0, HOUR, 16), 8 * HOUR)
    is_within = all(block.within_contract for day in days for block in contract.blocks(*day))
    assert BlockLedger.unused([contract], HOUR).through(blocked[None], 8)[1] == [is_within]
