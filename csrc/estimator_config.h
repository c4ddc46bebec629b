/* What this build contains: bit n stands for number n in parts.h.
 * Here that is everything. An export replaces this file with just what its models use. */
#ifndef ESTIMATOR_CONFIG_H
#define ESTIMATOR_CONFIG_H

#ifndef EST_STAGE_MASK
#define EST_STAGE_MASK 0xffffffffUL
#endif
#ifndef EST_FEATURE_MASK
#define EST_FEATURE_MASK 0xffffffffUL
#endif
#ifndef EST_OPERATOR_MASK
#define EST_OPERATOR_MASK 0xffffffffUL
#endif
#ifndef EST_OUTPUT_LIMIT
#define EST_OUTPUT_LIMIT 4
#endif
#ifndef EST_WITH_BLENDS
#define EST_WITH_BLENDS 1
#endif
#ifndef EST_PAIRING_LIMIT /* calibrating stages in one model */
#define EST_PAIRING_LIMIT 4
#endif
#ifndef EST_WITH_DELAYS
#define EST_WITH_DELAYS 1
#endif
#ifndef EST_WITH_LONG_HISTORY /* of over 16 slots */
#define EST_WITH_LONG_HISTORY 1
#endif
#ifndef EST_WITH_KOUTNY_SHIFT /* the parameters k and h */
#define EST_WITH_KOUTNY_SHIFT 1
#endif

#endif
