"""What is wrong with the clocks of logs: they wrap, restart, glitch, stick or tick too slowly."""

import numpy as np

from hil.files.tables import Sheet
from radiotrack.errors import InputError
from radiotrack.types import Bools, Floats, Ints

_PERIODS_S = np.array(
    [
        *(2.0**bits * tick_s for bits in (16, 24, 31, 32) for tick_s in (1e-3, 1e-6, 1e-9)),
        2.0**40 / (128 * 499.2e6),  # the counter of a UWB chip
        86_400,
        604_800,  # GPS time of week
    ]
)
_FAR_STEPS = 20
"""A row that is out of order by more of its link's usual steps is not merely late."""
_WRAP_STEPS = 5
"""How long after the row before it the first row of a wrapped clock may come."""
_MOST_BACKWARDS = 0.1
"""Steps back for each step on, past which a file is in no order of time at all."""
_MOST_SHARED = 0.1
"""The share of readings that may have the time of their link's last, by a clock that keeps up."""
_STUCK = 20
"""A time that has so many times the usual readings of a link is that of a clock that stopped."""
_UNIX_S = 1e9


def previous_rows(links: Ints) -> Ints:
    """``[row]`` the last row before each that is of its link, or −1."""
    order, previous = np.argsort(links, kind="stable"), np.full(len(links), -1)
    same = links[order[1:]] == links[order[:-1]]
    previous[order[1:][same]] = order[:-1][same]
    return previous


def unwrapped(sheet: Sheet, rows: Ints, time_s: Floats, links: Ints) -> Floats:
    """``[row]`` times that go on where a counter wraps, with NaN for a stray stamp.

    A clock that starts again is refused, since nothing says how long it was off.

    Args:
        rows: Their places in the sheet, in the order of the file.
    """
    previous, time_s = previous_rows(links), time_s.copy()
    later = np.flatnonzero(previous >= 0)
    steps_s = time_s[later] - time_s[previous[later]]
    backwards, forwards = np.count_nonzero(steps_s < 0), np.count_nonzero(steps_s > 0)
    if not forwards or not 0 < backwards <= max(1, _MOST_BACKWARDS * forwards):
        return time_s
    step_s = float(np.median(steps_s[steps_s > 0]))
    following = np.full(len(links), -1)
    following[previous[later]] = later
    far_s, lines = _FAR_STEPS * step_s, np.asarray(sheet.lines)[rows]
    before_s, after_s = (np.where(e < 0, np.nan, time_s[e]) for e in (previous, following))
    stray = (before_s <= after_s) & ((time_s > after_s + far_s) | (time_s < before_s - far_s))
    time_s[stray] = np.nan
    # A file may hold one link after another, each of which then wraps by itself.
    last = np.zeros(links.max() + 1, int)
    np.maximum.at(last, links, np.arange(len(links)))
    ends = 1 + np.flatnonzero(np.maximum.accumulate(last[links]) == np.arange(len(links)))
    for row in later[steps_s < -far_s].tolist():
        before = previous[row]
        if not time_s[row] < time_s[before] - far_s:
            continue
        jump = before + 1 + int(np.argmin(np.nan_to_num(np.diff(time_s[before : row + 1]))))
        end = ends[np.searchsorted(ends, row, "right")]
        gaps_s = time_s[jump] + _PERIODS_S - time_s[jump - 1]
        if len(fitting := _PERIODS_S[(gaps_s > -step_s) & (gaps_s < _WRAP_STEPS * step_s)]):
            time_s[jump:end] += fitting[0]
            sheet.repairs.note(lines[jump:end], f"moved on, as the clock wraps at {fitting[0]:g} s")
        elif following[row] < 0 or previous[before] < 0:
            time_s[row if following[row] < 0 else before] = np.nan
        elif not _is_earlier_part(time_s[:jump], time_s[jump:end]):
            raise InputError(
                f"{sheet.path}, {sheet.repairs.unit} {lines[jump]}: time runs backwards by "
                f"{time_s[jump - 1] - time_s[jump]:.6g} s, as when a clock starts again: "
                "split the log there, or name another clock with --columns 'time=NAME'"
            )
    sheet.repairs.note(lines[np.isnan(time_s)], "left out for a stray time")
    return time_s


def _is_earlier_part(first_s: Floats, second_s: Floats) -> bool:
    """Whether two parts of a log in Unix time were only joined the wrong way round."""
    return bool(_UNIX_S < np.nanmin(second_s) <= np.nanmax(second_s) <= np.nanmin(first_s))


def stuck(time_s: Floats, links: Ints) -> Bools:
    """``[row]`` whether its time is one at which the clock stood still while readings went on."""
    stamps = np.unique(time_s, return_inverse=True)[1]
    most = np.zeros(stamps.max() + 1, int)
    np.maximum.at(most, stamps, _ranks(stamps * (links.max() + 1) + links)[1])
    return (most > _STUCK * np.median(most))[stamps]


def spread(time_s: Floats, links: Ints) -> Floats:
    """``[row]`` times, with the rows of each tick spread over it if the clock is too coarse.

    Stamps on a grid are of a clock that was cut short, so their rows follow them. Others are of a
    host that stamps a batch as it comes, so their rows precede them.
    """
    stamps_s, stamps = np.unique(time_s, return_inverse=True)
    rank, count = _ranks(stamps * (links.max() + 1) + links)
    sharing = count
    if len(stamps_s) < 2 or np.mean(rank > 0) <= _MOST_SHARED:
        return time_s
    if np.count_nonzero(np.diff(stamps)) < len(stamps_s):  # the file is in the order of time
        rank, count = _ranks(stamps)
    gaps_s = np.diff(stamps_s)
    tick_s = float(np.quantile(gaps_s, 0.5, method="lower"))
    before_s, after_s = np.r_[np.inf, gaps_s][stamps], np.r_[gaps_s, np.inf][stamps]
    opens, closes = before_s > 1.5 * tick_s, after_s > 1.5 * tick_s
    if np.abs(gaps_s / tick_s - np.round(gaps_s / tick_s)).max() > 1e-3:
        if np.median(sharing) < 2:  # a fine clock, which now and then stamps a pair
            return time_s
        return time_s - np.where(opens, tick_s, before_s) * (count - 1 - rank) / count
    # A log begins and ends within a tick, which its rows then fill only in part.
    full = np.where(opens ^ closes, np.maximum(count, np.median(count)), count)
    return time_s + tick_s * (rank + 0.5 + opens * (full - count)) / full


def _ranks(groups: Ints) -> tuple[Ints, Ints]:
    """``[row]`` each one's place in its group, and the size of that group."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    order, rank = np.argsort(group, kind="stable"), np.empty(len(groups), int)
    rank[order] = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[group[order]]
    return rank, sizes[group]
