#include "preload/command/formats/html.h"

#include "preload/command/formats/json.h"

#include <string.h>

#define PLACEHOLDER "@REPORT@"

/* In html_entry.S. */
extern const char html_page[];

void html_write(FILE *out, const struct report *report)
{
    const char *gap = strstr(html_page, PLACEHOLDER);
    fwrite(html_page, 1, (size_t)(gap - html_page), out);
    json_write(out, report);
    fputs(gap + strlen(PLACEHOLDER), out);
}
