/* Keeping the dangling pointers in kept garbage from holding ever more.
 *
 * A leaked node still points to its old successor. Once that is freed its cell is used again and again, until some
 * block in it leaks. That one is then held too, and so on without end. So a live block that such garbage points to is
 * pinned. If the program frees it, it goes into quarantine, where the next hearing clears it. That ends the chain, and
 * frees nothing that would otherwise have stayed. For the collector. */
#ifndef CORE_LEAKS_DANGLING_H
#define CORE_LEAKS_DANGLING_H

/* Before holdings_trace: clears the pinned cells that have been freed, and unpins all. */
void dangling_unpin(void);
/* After it: pins what convicted sites' garbage points to, where other blocks hold that garbage. */
void dangling_pin(void);

#endif
