/* Counting a frame of any link type, and noting the clues that it gives. */
#pragma once

#include "../sketch/batch.h"
#include "filter.h"
#include "link_types.h"

/* For a frame with no IP header: drivers and converters do label frames wrongly. */
void fc_note_likeness(struct fc_tally *tally, struct fc_cursor frame, u32 labelled);

void fc_count_frame(struct fc_batch *batch, struct fc_cursor frame, struct fc_link link);

/* The same, with one call less. */
FC_INLINE void fc_count_ethernet(struct fc_batch *batch, struct fc_cursor frame)
{
    if (fc_unlikely(!fc_batch_add(batch, frame, FC_LAYER_ETHERNET)))
        fc_note_likeness(batch->tally, frame, FC_LINK_ethernet);
}

/* For an Ethernet frame that `filter` left out: would it have passed without its tags? */
void fc_note_excluded(struct fc_tally *tally, const struct fc_filter *filter,
                      struct fc_cursor frame, u32 wire_length);
