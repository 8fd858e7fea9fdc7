/* Step 0: a program that has never heard of rtgc. Run it with LD_PRELOAD=librtgc.so. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *latest;

int main(void)
{
    size_t total = 0;
    for (int i = 0; i < 100000; i++) {
        latest = malloc(1000); /* the one before is never freed */
        if (!latest)
            return 1;
        snprintf(latest, 1000, "request %d", i);
        total += strlen(latest);
    }
    printf("%s, %zu characters in all\n", latest, total);
    return 0;
}
