def of_rig(t):
    return []


def of_belief(t, m, l):
    return []


def facing(tracker, mover, position_m):
    return tracker.spaces[mover].prior(position_m)
