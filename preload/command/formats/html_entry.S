/* page.html as a string. */
#include <cet.h>

    .section .rodata
    .globl html_page
    .hidden html_page
html_page:
    .incbin "preload/command/formats/page.html"
    .byte 0

    .section .note.GNU-stack, "", @progbits
