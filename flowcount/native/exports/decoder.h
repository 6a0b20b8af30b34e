/* From datagrams of NetFlow, IPFIX and sFlow to the batches that packets fill. It does no I/O. */
#pragma once

#include "exporters.h"

/* By the first word alone; and by whether the rest of the header bears that out. */
enum fc_export fc_claimed_export(struct fc_wire bytes);
bool fc_is_export(const struct fc_datagram *datagram);

/* With no batch it only learns the templates and the sampling rate. */
void fc_decode(struct fc_decoder *decoder, struct fc_batch *batch,
               const struct fc_datagram *datagram);
