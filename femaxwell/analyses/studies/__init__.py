"""``femaxwell study``: measures on any case what the paper proves. One file a study."""
