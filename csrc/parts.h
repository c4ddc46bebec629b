/* Every kernel, stage, feature and operator, by the number that blobs store. Python and the
 * MicroPython runtime take their numbers from here. A released number never changes. */
#ifndef EST_PARTS_H
#define EST_PARTS_H

/* X(type, name): kernels/<name>.c or stages/<name>.c. stages.h says what each must define. */
#define EST_FIRST_STAGE_TYPE 16

/* clang-format off */
#define EST_KERNELS(X) \
    X(1, koutny) \
    X(2, formula) \
    X(4, neighbours) \
    X(5, minimal) \
    X(3, dense) \
    X(6, rollout) \
    X(7, network) \
    /* end */

#define EST_STAGES(X) \
    X(18, band) \
    X(19, warning) \
    X(20, network_band) \
    X(21, memory) \
    X(16, calibration) \
    X(17, del_favero) \
    /* end */

/* Kernels that hear doses one by one. */
#define EST_LISTENERS(X) \
    X(5, minimal) \
    /* end */
/* clang-format on */

/* The stages that learn from references (pairing.h). */
#define EST_PAIRING_TYPES (1 << 16 | 1 << 17)

/* `near` and `far` count slots from the reading; a window includes both. */
typedef enum {
    EST_FEATURE_TAP = 0,            /* glucose at near, mg/dL */
    EST_FEATURE_CHANGE = 1,         /* glucose at near minus glucose at far */
    EST_FEATURE_MEAN = 2,           /* mean glucose over the window */
    EST_FEATURE_DOSE_SUM = 3,       /* g or U over the window of the est_dose_row `which` */
    EST_FEATURE_CURVE = 4,          /* g/h or U/h leaving pole `which` (0, 1) of curve `near` */
    EST_FEATURE_HOUR = 5,           /* local time of the moment described, 0 to 24 */
    EST_FEATURE_DAY_WAVE = 6,       /* its sine (`which` 0) or cosine (1) */
    EST_FEATURE_SINCE_REFERENCE = 7, /* minutes; from the sensor's or stream's start if none */
    EST_FEATURE_HISTORY = 8,        /* minutes of history since its restart, at most `far` slots */
    EST_FEATURE_USUAL = 9,          /* the running mean that the est_usual `which` names, mg/dL */
    EST_FEATURE_HABIT = 10          /* glucose less its usual level, as a rule, `near` slots after
                                     * (`which` 0) or before (1) this time of day */
} est_feature_kind;

#define EST_OP_FEATURE 0  /* followed by an index byte */
#define EST_OP_CONSTANT 1 /* likewise */
#define EST_OP_SELECT 2

/* X(opcode, name): est_op_<name>(a, b) */
#define EST_BINARY_OPERATORS(X) \
    X(3, add)                   \
    X(4, sub)                   \
    X(5, mul)                   \
    X(6, div)                   \
    X(7, pow)                   \
    X(8, min)                   \
    X(9, max)                   \
    X(10, lt)                   \
    X(11, le)                   \
    X(12, both)                 \
    X(13, either)               \
    X(14, guarded_div)

/* X(opcode, name): est_op_<name>(a) */
#define EST_UNARY_OPERATORS(X) \
    X(15, neg)                 \
    X(16, abs)                 \
    X(17, sqrt)                \
    X(18, exp)                 \
    X(19, log)                 \
    X(20, sin)                 \
    X(21, cos)                 \
    X(22, tan)                 \
    X(23, guarded_log)         \
    X(24, guarded_inv)

#endif
