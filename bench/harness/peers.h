/* The allocators and collectors that are compared. */
#ifndef BENCH_PEERS_H
#define BENCH_PEERS_H

enum worker_kind { WORKER_MALLOC, WORKER_BOEHM, WORKER_PRECISE, WORKER_KINDS };

struct peer {
    const char *name;
    enum worker_kind worker;
    const char *library; /* a file that must exist, or NULL */
    const char *preload; /* for LD_PRELOAD, or NULL */
    const char *search;  /* for LD_LIBRARY_PATH, or NULL */
    const char *setting; /* "NAME=value", or NULL */
    const char *symbol;  /* shows that the library was loaded, or NULL */
};

extern const char *const worker_paths[WORKER_KINDS];

/* NULL if there is none of that name. */
const struct peer *peer_find(const char *name);

#endif
