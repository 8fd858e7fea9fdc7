#include "core/heap/client.h"

const struct client *_Atomic registered_client;
