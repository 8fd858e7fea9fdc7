/* The least that makes an allocator start. */
#include <stdlib.h>

int main(void)
{
    void *block = malloc(1);
    const int status = block ? EXIT_SUCCESS : EXIT_FAILURE;
    free(block);
    return status;
}
