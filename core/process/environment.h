/* Reads the RTGC_ environment variables into `settings`. */
#ifndef CORE_PROCESS_ENVIRONMENT_H
#define CORE_PROCESS_ENVIRONMENT_H

/* Allocates nothing. A bad value or an unknown name gets a message. */
void environment_load(void);

#endif
