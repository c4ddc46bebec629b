/* The limits that the core, the Python package and the MicroPython runtime share. Python reads
 * them through cffi, and MicroPython through a generated file, so each stands only here. */
#ifndef ESTIMATOR_LIMITS_H
#define ESTIMATOR_LIMITS_H

/* Time. A slot is always five minutes of history. */
#define EST_SLOT_MIN 5
#define EST_SLOT_S (EST_SLOT_MIN * 60)
#define EST_DAY_MIN 1440
#define EST_DAY_S (EST_DAY_MIN * 60)
#define EST_SAME_READING_S 45     /* two uploaders of one sensor stamp a reading seconds apart */
#define EST_FAST_SENSOR_S 210     /* closer readings are resampled; others each take a slot */
#define EST_SLOW_SENSOR_SLOTS 3   /* between a 15-minute sensor's readings */
#define EST_FLAGGED_GAP_S 1050    /* longer than a 15-minute sensor's spacing */
#define EST_LONGEST_BRIDGE_S 1950 /* a longer gap is not interpolated */
#define EST_LONGEST_SILENCE_S (48 * 3600)
#define EST_LATEST_S (6 * 3600)        /* how late a dose or backfill may be */
#define EST_LATEST_REFERENCE_S 1800    /* how late a reference usually is, at most */
#define EST_LONGEST_RESEND_S (7 * EST_DAY_S) /* what is dated further back is misdated */
#define EST_OLD_READINGS_TO_ANSWER 3   /* in a row, they may be the present on a clock set back */
#define EST_STEPPED_SLOTS 12           /* the least that outputs then say so */
#define EST_MOST_SILENT_READINGS 3     /* after a gap, which may be a clock set forward */
#define EST_WARM_UP_S 3600             /* a gap so long may hide a change of sensor */
#define EST_PLANNED_SLOTS 24
#define EST_LONGEST_LEAD_MIN (EST_PLANNED_SLOTS * EST_SLOT_MIN)

/* Glucose. */
#define EST_LOWEST_CGM_MGDL 39 /* sensors send their error codes as smaller numbers */
#define EST_LOWEST_FALL_MGDL 15 /* after a low, numbers down to here are lows; codes end at 12 */
#define EST_HIGHEST_CGM_MGDL 600
#define EST_SENSOR_LOW_MGDL 40 /* what "Low" and "High" are sent as */
#define EST_SENSOR_HIGH_MGDL 400
#define EST_LOWEST_REFERENCE_MGDL 20
#define EST_HIGHEST_REFERENCE_MGDL 1000
#define EST_LOWEST_PLAUSIBLE_MGDL 1 /* of an estimate or forecast */
#define EST_HIGHEST_PLAUSIBLE_MGDL 1000
#define EST_VERY_LOW_MGDL 54
#define EST_LOW_MGDL 70
#define EST_RECOVERED_MGDL 80 /* from here on, a reading is not held down by a meter's low */
#define EST_HIGH_MGDL 180
#define EST_NOISE_MGDL 5             /* from one reading to the next */
#define EST_SAME_SLOT_MGDL 20        /* how far apart two readings of one slot may be */
#define EST_UNCONFIRMED_LIFT_MGDL 10 /* the most that one reference adds to a low */

/* Doses. */
#define EST_MOST_CARBS_G 1000
#define EST_MOST_BOLUS_U 200
#define EST_MOST_BASAL_U_PER_H 100
#define EST_MOST_LONG_ACTING_U 500

/* Sensor guards. */
#define EST_JUMP_MGDL 40 /* in one slot */
#define EST_FLAT_MGDL 1
#define EST_FLAT_SLOTS 9
#define EST_STUCK_MGDL 4 /* from the level that it is stuck at */
#define EST_STUCK_STEP_MGDL 2
#define EST_STUCK_TURN_SCORE 6 /* a step that goes on takes 1 off, and a larger one 2 */
#define EST_STUCK_SCORE 28
#define EST_DIP_STEADY_MGDL 8 /* the most of the step before a dip */
#define EST_DIP_ONSET_MGDL 15 /* the least of its first step; so near its old level, it has ended */
#define EST_DIP_DEPTH_MGDL 35
#define EST_DIP_FALL_SLOTS 3 /* in which it must get that deep */
#define EST_DIP_SLOTS 15     /* the longest that it lasts */
#define EST_REBOUND_SLOTS 2

/* Models. */
#define EST_MAX_OUTPUTS 4
#define EST_MAX_CHANNELS 5 /* the outputs, and one more for a stage to read */
#define EST_MAX_KERNELS 4
#define EST_MAX_STAGES 4
#define EST_MAX_CURVES 32
#define EST_PROGRAM_DEPTH 24

#endif
