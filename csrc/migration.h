/* Restores the state of an older snapshot. */
#ifndef EST_MIGRATION_H
#define EST_MIGRATION_H

#include "layout.h"

/* `old` may lie at any alignment. EST_DAMAGED, with nothing changed, if its size is wrong. */
est_result est_migrate(const est_model *model, est_stream *stream, uint32_t version,
                       const uint8_t *old, size_t size);

#endif
