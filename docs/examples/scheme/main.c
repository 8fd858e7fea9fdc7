/* Runs the program on standard input. */
#include "scheme.h"

#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    char *text = NULL;
    size_t room = 0;
    const bool has_text = getdelim(&text, &room, '\0', stdin) > 0;
    scheme_start();
    const bool succeeded = !has_text || scheme_run(text);
    free(text);
    return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
