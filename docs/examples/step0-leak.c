/* Step 0: a program that has never heard of rtgc. Run it with LD_PRELOAD=librtgc.so. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *latest;

int main(int argc, char **argv)
{
    const long requests = argc > 1 ? strtol(argv[1], NULL, 10) : 100000;
    if (requests < 1)
        return 2;
    size_t total = 0;
    for (long i = 0; i < requests; i++) {
        latest = malloc(1000); /* the one before is never freed */
        if (!latest)
            return 1;
        snprintf(latest, 1000, "request %ld", i);
        total += strlen(latest);
    }
    printf("%s, %zu characters in all\n", latest, total);
    return 0;
}
