/* Choosing the blocks for which an alibi is sought. */
#ifndef CORE_LEAKS_EXHIBITS_H
#define CORE_LEAKS_EXHIBITS_H

#include "core/leaks/suspect.h"

/* Both want the suspect's site filled in, and no exhibits yet. */
void exhibits_from_witnesses(struct suspect *suspect);
/* After links_count. It gets none unless the witnesses are linked to. */
void exhibits_from_heads(struct suspect *suspect);

#endif
