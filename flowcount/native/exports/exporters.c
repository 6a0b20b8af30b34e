#include "exporters.h"

#include <stdlib.h>

void fc_decoder_free(struct fc_decoder *decoder)
{
    for (u32 i = 0; i < decoder->exporter_count; i++) {
        fc_templates_free(&decoder->exporters[i]->templates);
        free(decoder->exporters[i]);
    }
    free(decoder->exporters);
}

struct fc_exporter *fc_exporter_at(struct fc_decoder *decoder, struct fc_host host, bool add)
{
    for (u32 i = 0; i < decoder->exporter_count; i++)
        if (!memcmp(&decoder->exporters[i]->host, &host, sizeof host))
            return decoder->exporters[i];
    if (!add || decoder->exporter_count >= decoder->max_exporters)
        return NULL;
    if (!decoder->exporters)
        decoder->exporters = calloc(decoder->max_exporters, sizeof *decoder->exporters);
    struct fc_exporter *exporter = decoder->exporters ? calloc(1, sizeof *exporter) : NULL;
    if (exporter) {
        exporter->host = host;
        decoder->exporters[decoder->exporter_count++] = exporter;
    }
    return exporter;
}

void fc_skip_datagram(struct fc_decoder *decoder, struct fc_host sender, enum fc_skip reason)
{
    struct fc_exporter *exporter = fc_exporter_at(decoder, sender, false);
    (exporter ? &exporter->heard : &decoder->strays)->skipped[reason]++;
    if (!exporter)
        decoder->last_stray = sender;
}
